"""Words of anatomy and radiotherapy, at any site. In a structure's name they identify nobody."""

_ANATOMY = """
abdomen abdominal acetabulum adrenal airway alveolar anal ankle anus aorta aortic appendix arm
artery arytenoid atrium auricle axilla axillary azygos bacino baco bassin bazo becken bile biliary
bone bones borst bowel brachial brachiocephalic brain brainstem breast breasts bronchi bronchial
bronchus brust buccal bulb caecum calf canal cardiac carina carotid cartilage cauda cava cavernous
cavity cecum celiac cerebellum cerebral cerebrum cervical cervix cheek chest chestwall chiasm
clavicle coccyx cochlea coeliac colon conjunctiva constrictor cord cornea coronary cortex cranial
craniospinal cranium cricoid cricopharyngeus cuello diaphragm duct duodenum dura ear elbow
endometrium epiglottis equina esophagus ethmoid extremity eye eyelid eyes face fat femoral femur
femurs fibula finger flank floor foot forearm fossa frontal gallbladder gastric genitalia genitals
gland glands glnd globe glottic glottis gluteal groin hand haut head headneck heart hepatic hilar
hilum hip hippocampi hippocampus huid humeral humerus hyoid hypopharynx hypothalamus ileum iliac
ilium inguinal intestine ischium jaw jejunum joint jugular kidney kidneys knee lacrimal larynx leg
lens limb lingula lip lips liver lobe lumbar lung lungs lymph mama mamma mammary mammella mandible
marrow masseter mastoid maxilla maxillary mediastinal mediastinum medulla mesorectum midbrain milz
mouth mucosa musc muscle nasal nasopharynx neck nerve nipple nodal node nodes nose obturator
occipital oesophagus optic oral orbit oropharynx ovaries ovario ovary palate pancreas paraaortic
parametrium parietal parotid patella peau pectoral pele pelve pelvic pelvis penile penis pericardium
perineum peritoneum pescoco pharyngeal pharynx piel pineal pleura plexus pons portal presacral
prostaat prostata prostate prostatic psoas pterygoid pubic pubis pulmonary rectal renal retina rib
ribs sac sacral sacrum salivary scalp scapula sciatic scrotum sein seminal seminalvesicles shoulder
sinus skin skull sphenoid sphincter spinal spine spleen stem sternum stoma subclavian sublingual
submandibular supraclav supraclavicular supraglottic teeth temporal testes testicle testis thalamus
thecal thigh thoracic thorax throat thymus tibia tissue tongue tonsil torax tree trunk ureter utero
uterus vagina vaginal valve vein vena ventricle vertebra vertebrae vertebral vesicle vesicles vessel
vessels vocal vulva wall wrist
"""
_RADIOTHERAPY = """
air applicator artefact artifact avoid avoidance base beam bed body bolus boost brachy cbct clip
clips combined contour contrast core couch cropped ct ctv density dibh dose elective eval external
fiducial fiducials gas gtv helper igtv implant imrt iso isocenter isocentre isodose itv lesion
lumpectomy margin marker mass mastectomy met metal metastasis mets mlc mr mri normal oar opt opti
organ outline overlap override pacemaker pet phantom plan planning primary prosthesis prv ptv qa
reference residual risk roi sbrt scar seroma setup spacer srs structure surface target test total
treated tumor tumour vmat volume water whole
"""
_PLACES = """
ant anterior bilat bilateral both central contra contralateral distal high inf inferior inner
internal ipsi ipsilateral large lat lateral left level low lower lt medial mid middle outer post
posterior prox proximal right rt small sup superior upper
"""

ANATOMY_WORDS = frozenset(f"{_ANATOMY} {_RADIOTHERAPY} {_PLACES}".split())
