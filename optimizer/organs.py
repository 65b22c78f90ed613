"""The organs that are known by name, and what clinics call them."""

from dataclasses import dataclass
from enum import Enum, auto

from optimizer.model.protocol import Role


class Site(Enum):
    HEAD_AND_NECK = auto()
    THORAX = auto()
    ABDOMEN = auto()
    PELVIS = auto()


@dataclass(frozen=True)
class Organ:
    name: str
    """By TG-263. That of a paired organ ends in `_`, which `L` or `R` completes."""
    role: Role
    site: Site | None
    """None for an organ that is contoured at several sites."""
    words: str
    """Its other names without case, accents, separators and side.

    A word with languages, as in `fr,it:parotide`, also takes their letters for the sides.
    """


_SERIAL, _PARALLEL = Role.SERIAL, Role.PARALLEL
_HEAD, _THORAX, _ABDOMEN, _PELVIS = Site

# Left out on purpose, as they mean two things: medulla (cord or brainstem), tronco (brainstem or
# trunk), skin (an organ or the outline) and prostate (an organ or the target).
ORGANS = (
    Organ(
        "Body",
        Role.BODY,
        None,
        "external externalcontour bodycontour outercontour outline patientoutline corpo cuerpo "
        "corps contourexterne contornoexterno externo externe korper koerper aussenkontur",
    ),
    Organ(
        "SpinalCord",
        _SERIAL,
        None,
        "cord spinalcrd spcord myelon myelum medula medulaespinal medulaespinhal moelle "
        "moelleepiniere midollo midollospinale ruckenmark rueckenmark ruggenmerg medullaspinalis",
    ),
    Organ(
        "SpinalCanal",
        _SERIAL,
        None,
        "canalspinal spinalkanal canalmedular canalmedullaire canalemidollare",
    ),
    Organ(
        "Esophagus",
        _PARALLEL,
        None,
        "oesophagus osophagus esoph oesoph esofago oesophage speiserohre speiseroehre slokdarm",
    ),
    Organ("Trachea", _PARALLEL, None, "traqueia traquea trachee luftrohre"),
    Organ(
        "BrachialPlex_",
        _SERIAL,
        None,
        "brachialplexus plexusbrachialis fr:plexusbrachial pt,es:plexobraquial it:plessobrachiale",
    ),
    Organ(
        "Brainstem",
        _SERIAL,
        _HEAD,
        "bstem troncocerebral troncoencefalico troncodelencefalo tronccerebral hirnstamm "
        "hersenstam",
    ),
    Organ(
        "Brain",
        _PARALLEL,
        _HEAD,
        "cerebro encefalo cerveau encephale cervello gehirn hirn hersenen",
    ),
    Organ(
        "OpticChiasm",
        _SERIAL,
        _HEAD,
        "chiasm chiasma opticchiasma chiasmaopticum chiasmaoptique chiasmaottico quiasma "
        "quiasmaoptico",
    ),
    Organ(
        "OpticNrv_",
        _SERIAL,
        _HEAD,
        "opticnerve optnerve optnrv nerveoptic sehnerv nopticus nervusopticus oogzenuw "
        "pt:nervooptico pt:nervootico es:nerviooptico fr:nerfoptique it:nervoottico",
    ),
    Organ("Eye_", _PARALLEL, _HEAD, "globe eyeball auge oog pt:olho es:ojo fr:oeil it:occhio"),
    Organ(
        "Lens_",
        _PARALLEL,
        _HEAD,
        "eyelens linse augenlinse pt,es:cristalino fr:cristallin it:cristallino",
    ),
    Organ("Cochlea_", _PARALLEL, _HEAD, "pt,es,it:coclea fr:cochlee"),
    Organ(
        "Pituitary",
        _PARALLEL,
        _HEAD,
        "pituitarygland hypophyse hypophysis hipofise hipofisis ipofisi",
    ),
    Organ(
        "Parotid_",
        _PARALLEL,
        _HEAD,
        "parotidgland glndparotid parotis pt,es:parotida fr,it:parotide",
    ),
    Organ("Parotids", _PARALLEL, _HEAD, "parotidglands parotidas parotides parotidi parotiden"),
    Organ(
        "Glnd_Submand_",
        _PARALLEL,
        _HEAD,
        "submand smg submandibulargland submandibularis pt,es:submandibular pt,es:submaxilar "
        "fr:sousmaxillaire fr:submandibulaire it:sottomandibolare",
    ),
    Organ(
        "Cavity_Oral",
        _PARALLEL,
        _HEAD,
        "oralcavity cavidadeoral cavidadoral cavitebuccale caviteorale cavoorale mundhohle "
        "mundhoehle mondholte",
    ),
    Organ("Lips", _PARALLEL, _HEAD, "labios levres labbra lippen"),
    Organ(
        "Bone_Mandible",
        _PARALLEL,
        _HEAD,
        "mandible mandibula mandibule mandibola unterkiefer onderkaak",
    ),
    Organ("Larynx", _PARALLEL, _HEAD, "laringe kehlkopf"),
    Organ("Musc_Constrict", _PARALLEL, _HEAD, "constrictors pharyngealconstrictors pharynxconst"),
    Organ(
        "Glnd_Thyroid",
        _PARALLEL,
        None,
        "thyroid thyroidgland tiroide tireoide tiroides thyroide schilddruse schilddruese "
        "schildklier",
    ),
    Organ("Lung_", _PARALLEL, _THORAX, "lunge long pt:pulmao es:pulmon fr:poumon it:polmone"),
    Organ(
        "Lungs",
        _PARALLEL,
        _THORAX,
        "bothlungs lungsboth totallung lungtotal lungstotal lungen longen pulmoes pulmones "
        "poumons polmoni",
    ),
    Organ("Heart", _PARALLEL, _THORAX, "coracao corazon coeur cuore herz hart"),
    Organ("A_Aorta", _PARALLEL, None, "aorta aorte"),
    Organ("Liver", _PARALLEL, _ABDOMEN, "figado higado foie fegato leber lever"),
    Organ("Stomach", _PARALLEL, _ABDOMEN, "estomago estomac stomaco magen maag"),
    Organ("Kidney_", _PARALLEL, _ABDOMEN, "niere nier pt:rim es:rinon fr:rein it:rene"),
    Organ("Bowel", _PARALLEL, None, "intestino intestin darm"),
    Organ(
        "Bowel_Small",
        _PARALLEL,
        None,
        "smallbowel intestinodelgado intestingrele grele intestinotenue dunndarm duenndarm "
        "dunnedarm",
    ),
    Organ("Bag_Bowel", _PARALLEL, None, "bowelbag"),
    Organ("CaudaEquina", _SERIAL, None, "cauda coladecaballo queuedecheval"),
    Organ("Colon_Sigmoid", _PARALLEL, _PELVIS, "sigmoid sigmoidcolon sigmoide sigma"),
    Organ("Rectum", _PARALLEL, _PELVIS, "reto recto retto rektum"),
    Organ("Canal_Anal", _PARALLEL, _PELVIS, "analcanal canaleanale analkanal"),
    Organ(
        "Bladder",
        _PARALLEL,
        _PELVIS,
        "urinarybladder bexiga vejiga vessie vescica blase harnblase blaas",
    ),
    Organ("Urethra", _PARALLEL, _PELVIS, "uretra uretre harnrohre"),
    Organ(
        "PenileBulb",
        _PARALLEL,
        _PELVIS,
        "bulbpenile bulbopeniano bulbopeneano bulbepenien bulbuspenis",
    ),
    Organ(
        "Femur_Head_",
        _PARALLEL,
        _PELVIS,
        "femoralhead femhead headfemur femurkopf huftkopf hueftkopf femurkop pt:cabecafemoral "
        "pt:cabecafemur es:cabezafemoral fr:tetefemorale it:testafemorale it:testafemore",
    ),
    Organ("Femur_", _PARALLEL, _PELVIS, "pt,es,fr:femur it:femore"),
)
