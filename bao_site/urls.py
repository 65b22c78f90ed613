from django.urls import include, path

from bao_site.health import healthz

urlpatterns = [
    path("healthz", healthz, name="healthz"),
    path("", include("planning.urls")),
]
