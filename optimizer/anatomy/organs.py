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
    """Its other names and abbreviations, without case, accents, separators and side.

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
        "corps contourexterne contornoexterno externo externe korper koerper aussenkontur "
        "extcontour bodyoutline",
    ),
    Organ(
        "SpinalCord",
        _SERIAL,
        None,
        "cord spinalcrd spcord myelon myelum medula medulaespinal medulaespinhal moelle "
        "moelleepiniere midollo midollospinale ruckenmark rueckenmark ruggenmerg medullaspinalis "
        "scord spnlcord spnlcrd spincord spinlcord cordspinal crd myel",
    ),
    Organ(
        "SpinalCanal",
        _SERIAL,
        None,
        "canalspinal spinalkanal canalmedular canalmedullaire canalemidollare spcanal scanal "
        "spnlcanal spinalcnl spincanal",
    ),
    Organ(
        "Esophagus",
        _PARALLEL,
        None,
        "oesophagus osophagus esoph oesoph esofago oesophage speiserohre speiseroehre slokdarm "
        "eso oeso esop esophag oesophag esophgs",
    ),
    Organ("Trachea", _PARALLEL, None, "traqueia traquea trachee luftrohre trach"),
    Organ(
        "BrachialPlex_",
        _SERIAL,
        None,
        "brachialplexus plexusbrachialis fr:plexusbrachial pt,es:plexobraquial it:plessobrachiale "
        "brachplex brachplexus brplex brplexus bplex bplexus brachialplx brachplx",
    ),
    Organ(
        "Brainstem",
        _SERIAL,
        _HEAD,
        "bstem troncocerebral troncoencefalico troncodelencefalo tronccerebral hirnstamm "
        "hersenstam brstem brnstem brnstm brstm bstm brainstm brainst",
    ),
    Organ(
        "Brain",
        _PARALLEL,
        _HEAD,
        "cerebro encefalo cerveau encephale cervello gehirn hirn hersenen brn wholebrain",
    ),
    Organ(
        "OpticChiasm",
        _SERIAL,
        _HEAD,
        "chiasm chiasma opticchiasma chiasmaopticum chiasmaoptique chiasmaottico quiasma "
        "quiasmaoptico chiasmoptic ochiasm chsm",
    ),
    Organ(
        "OpticNrv_",
        _SERIAL,
        _HEAD,
        "opticnerve optnerve optnrv nerveoptic sehnerv nopticus nervusopticus oogzenuw "
        "pt:nervooptico pt:nervootico es:nerviooptico fr:nerfoptique it:nervoottico on optn "
        "opticn onerve onrv optnv opticnv opnerve nrvoptic",
    ),
    Organ(
        "Eye_",
        _PARALLEL,
        _HEAD,
        "globe eyeball auge oog pt:olho es:ojo fr:oeil it:occhio eyeglobe glb",
    ),
    Organ(
        "Lens_",
        _PARALLEL,
        _HEAD,
        "eyelens linse augenlinse pt,es:cristalino fr:cristallin it:cristallino lenseye",
    ),
    Organ("Cochlea_", _PARALLEL, _HEAD, "pt,es,it:coclea fr:cochlee coch cochl chlea"),
    Organ(
        "Pituitary",
        _PARALLEL,
        _HEAD,
        "pituitarygland hypophyse hypophysis hipofise hipofisis ipofisi pit pitu pituit pitgland "
        "glndpituitary",
    ),
    Organ(
        "Parotid_",
        _PARALLEL,
        _HEAD,
        "parotidgland glndparotid parotis pt,es:parotida fr,it:parotide par parot prtd partd "
        "parotd parotidgl parotidglnd",
    ),
    Organ(
        "Parotids",
        _PARALLEL,
        _HEAD,
        "parotidglands parotidas parotides parotidi parotiden bothparotids parotidsboth "
        "parotidstotal",
    ),
    Organ(
        "Glnd_Submand_",
        _PARALLEL,
        _HEAD,
        "submand smg submandibulargland submandibularis pt,es:submandibular pt,es:submaxilar "
        "fr:sousmaxillaire fr:submandibulaire it:sottomandibolare subm submandib submandgland "
        "submandglnd submndblr smgland glndsubmandibular",
    ),
    Organ(
        "Cavity_Oral",
        _PARALLEL,
        _HEAD,
        "oralcavity cavidadeoral cavidadoral cavitebuccale caviteorale cavoorale mundhohle "
        "mundhoehle mondholte oralcav orcav ocavity orlcvty cavoral",
    ),
    Organ("Lips", _PARALLEL, _HEAD, "labios levres labbra lippen lps"),
    Organ(
        "Bone_Mandible",
        _PARALLEL,
        _HEAD,
        "mandible mandibula mandibule mandibola unterkiefer onderkaak mand mandib mndbl mandbl",
    ),
    Organ("Larynx", _PARALLEL, _HEAD, "laringe kehlkopf lar larnx lrynx lrnx lryx"),
    Organ(
        "Musc_Constrict",
        _PARALLEL,
        _HEAD,
        "constrictors pharyngealconstrictors pharynxconst pcm constrictor pharconst "
        "pharynxconstrictor pharyngealconstrictor constrictormuscles",
    ),
    Organ(
        "Glnd_Thyroid",
        _PARALLEL,
        None,
        "thyroid thyroidgland tiroide tireoide tiroides thyroide schilddruse schilddruese "
        "schildklier thyr thyrd thyroidglnd",
    ),
    Organ("Lung_", _PARALLEL, _THORAX, "lunge long pt:pulmao es:pulmon fr:poumon it:polmone lng"),
    Organ(
        "Lungs",
        _PARALLEL,
        _THORAX,
        "bothlungs lungsboth totallung lungtotal lungstotal lungen longen pulmoes pulmones "
        "poumons polmoni lngs totlung lungtot bilatlungs bilaterallungs combinedlungs "
        "lungscombined",
    ),
    Organ("Heart", _PARALLEL, _THORAX, "coracao corazon coeur cuore herz hart hrt"),
    Organ("A_Aorta", _PARALLEL, None, "aorta aorte aort"),
    Organ("Liver", _PARALLEL, _ABDOMEN, "figado higado foie fegato leber lever liv lvr livr"),
    Organ("Stomach", _PARALLEL, _ABDOMEN, "estomago estomac stomaco magen maag stmch stomch"),
    Organ(
        "Kidney_",
        _PARALLEL,
        _ABDOMEN,
        "niere nier pt:rim es:rinon fr:rein it:rene kid kidn kdny kidny",
    ),
    Organ("Bowel", _PARALLEL, None, "intestino intestin darm bwl"),
    Organ(
        "Bowel_Small",
        _PARALLEL,
        None,
        "smallbowel intestinodelgado intestingrele grele intestinotenue dunndarm duenndarm "
        "dunnedarm smbowel smlbowel smallbwl smbwl bowelsm smallintestine",
    ),
    Organ("Bag_Bowel", _PARALLEL, None, "bowelbag bwlbag"),
    Organ("CaudaEquina", _SERIAL, None, "cauda coladecaballo queuedecheval caudaeq cequina"),
    Organ(
        "Colon_Sigmoid",
        _PARALLEL,
        _PELVIS,
        "sigmoid sigmoidcolon sigmoide sigma sigm sigcolon sgmd",
    ),
    Organ("Rectum", _PARALLEL, _PELVIS, "reto recto retto rektum rect rctm rectm"),
    Organ("Canal_Anal", _PARALLEL, _PELVIS, "analcanal canaleanale analkanal analcnl acanal"),
    Organ(
        "Bladder",
        _PARALLEL,
        _PELVIS,
        "urinarybladder bexiga vejiga vessie vescica blase harnblase blaas blad bladd bldr blddr",
    ),
    Organ("Urethra", _PARALLEL, _PELVIS, "uretra uretre harnrohre ureth urthr"),
    Organ(
        "PenileBulb",
        _PARALLEL,
        _PELVIS,
        "bulbpenile bulbopeniano bulbopeneano bulbepenien bulbuspenis penbulb pbulb penilebulbus "
        "penileblb",
    ),
    Organ(
        "Femur_Head_",
        _PARALLEL,
        _PELVIS,
        "femoralhead femhead headfemur femurkopf huftkopf hueftkopf femurkop pt:cabecafemoral "
        "pt:cabecafemur es:cabezafemoral fr:tetefemorale it:testafemorale it:testafemore fh fhead "
        "femhd femoralhd femurhd",
    ),
    Organ("Femur_", _PARALLEL, _PELVIS, "pt,es,fr:femur it:femore fmr"),
)
