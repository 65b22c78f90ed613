from django.urls import include, path

from bao_site.logins import still_logged_in
from planning.jobs.health import healthz

handler500 = "bao_site.web.unavailable.server_error"

urlpatterns = [
    path("healthz", healthz, name="healthz"),
    path("session/", still_logged_in, name="session"),
    path("", include("planning.urls")),
]
