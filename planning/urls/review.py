from django.urls import path

from planning.views import comparison

urlpatterns = [
    path("runs/<int:run_id>/comparison/", comparison.comparison_page, name="comparison"),
]
