from django.contrib.auth.views import LoginView, LogoutView
from django.urls import path

from planning.api.root import api_urls
from planning.views import comparison, machines, patients, runs, users

urlpatterns = [
    path("", patients.patient_list, name="patients"),
    path("uploads/", patients.upload, name="upload"),
    path("uploads/<int:upload_id>/dismiss/", patients.dismiss_upload, name="dismiss-upload"),
    path("patients/<int:patient_id>/", patients.patient_page, name="patient"),
    path("patients/<int:patient_id>/runs/", patients.start_run, name="start-run"),
    path("runs/<int:run_id>/", runs.run_page, name="run"),
    path("runs/<int:run_id>/progress/", runs.progress, name="run-progress"),
    path("runs/<int:run_id>/cancel/", runs.cancel, name="cancel-run"),
    path("runs/<int:run_id>/comparison/", comparison.comparison_page, name="comparison"),
    path("machines/", machines.machine_list, name="machines"),
    path("machines/add/", machines.add_machine, name="add-machine"),
    path("users/", users.user_list, name="users"),
    path("users/add/", users.add_user, name="add-user"),
    path("password/", users.ChangePassword.as_view(), name="password"),
    path("login/", LoginView.as_view(), name="login"),
    path("logout/", LogoutView.as_view(), name="logout"),
    path("api/", api_urls()),
]
