from django.urls import path

from planning.views import patients

urlpatterns = [
    path("", patients.patient_list, name="patients"),
    path("uploads/", patients.upload, name="upload"),
    path("uploads/<int:upload_id>/dismiss/", patients.dismiss_upload, name="dismiss-upload"),
    path("patients/<int:patient_id>/", patients.patient_page, name="patient"),
    path("patients/<int:patient_id>/runs/", patients.start_run, name="start-run"),
]
