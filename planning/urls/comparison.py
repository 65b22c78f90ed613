from django.urls import path

from planning.views import comparison, comparison_data, setup_error

_SETUP = "patients/<int:patient_id>/compare/setup-error"

urlpatterns = [
    path("runs/<int:run_id>/comparison/", comparison.comparison_page, name="comparison"),
    path("patients/<int:patient_id>/compare/", comparison.compare_page, name="compare"),
    path("patients/<int:patient_id>/compare/anatomy/", comparison_data.anatomy, name="anatomy"),
    path(
        "patients/<int:patient_id>/compare/dose/", comparison_data.dose_volume, name="dose-volume"
    ),
    path("patients/<int:patient_id>/compare/beams/", comparison_data.beams_eye, name="beams-eye"),
    path("patients/<int:patient_id>/compare/spot/", comparison_data.goal_spot, name="goal-spot"),
    path("patients/<int:patient_id>/compare/report/", comparison_data.report, name="report"),
    path(f"{_SETUP}/", setup_error.section, name="setup-error"),
    path(f"{_SETUP}/start/", setup_error.start, name="start-setup-error"),
    path(f"{_SETUP}/cancel/", setup_error.cancel, name="cancel-setup-error"),
]
