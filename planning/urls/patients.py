from django.urls import path

from planning.views import patients, recalculations, structures, uploads

urlpatterns = [
    path("", patients.patient_list, name="patients"),
    path("uploads/", uploads.upload, name="upload"),
    path("uploads/<int:upload_id>/choose/", uploads.choose, name="choose-dataset"),
    path("uploads/<int:upload_id>/dismiss/", uploads.dismiss, name="dismiss-upload"),
    path("patients/<int:patient_id>/", patients.patient_page, name="patient"),
    path("patients/<int:patient_id>/rename/", patients.rename_patient, name="rename-patient"),
    path("patients/<int:patient_id>/runs/", patients.start_run, name="start-run"),
    path("patients/<int:patient_id>/recommend/", patients.recommend, name="recommend"),
    path("patients/<int:patient_id>/structures/", structures.structures_page, name="structures"),
    path(
        "patients/<int:patient_id>/structures/confirm/",
        structures.confirm,
        name="confirm-structures",
    ),
    path(
        "patients/<int:patient_id>/clinic-plans/<int:clinic_plan_id>/runs/",
        patients.reoptimize,
        name="reoptimize",
    ),
    path(
        "patients/<int:patient_id>/clinic-deliveries/<int:delivery_id>/recalculations/",
        recalculations.start,
        name="start-recalculation",
    ),
    path("recalculations/<int:recalculation_id>/", recalculations.page, name="recalculation"),
    path(
        "recalculations/<int:recalculation_id>/slice.png",
        recalculations.slice_image,
        name="recalculation-slice",
    ),
]
