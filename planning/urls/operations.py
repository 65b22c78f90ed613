from django.urls import path

from planning.views import operations

urlpatterns = [
    path("status/", operations.status_page, name="status"),
    path("jobs/<slug:kind>/<int:job_id>/retry/", operations.retry, name="retry-job"),
]
