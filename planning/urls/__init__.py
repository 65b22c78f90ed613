from django.urls import path

from planning.api.root import api_urls
from planning.urls import (
    comparison,
    exports,
    machines,
    operations,
    patients,
    protocols,
    runs,
    sharing,
    studies,
    teams,
)

_PARTS = (
    patients,
    runs,
    comparison,
    sharing,
    exports,
    studies,
    protocols,
    machines,
    teams,
    operations,
)
urlpatterns = [*(route for part in _PARTS for route in part.urlpatterns), path("api/", api_urls())]
