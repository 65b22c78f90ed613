from django.urls import include, path

from bao_site.health import healthz
from bao_site.logins import still_logged_in

handler500 = "bao_site.unavailable.server_error"

urlpatterns = [
    path("healthz", healthz, name="healthz"),
    path("session/", still_logged_in, name="session"),
    path("", include("planning.urls")),
]
