from django.urls import path

from planning.views import studies

urlpatterns = [
    path("studies/", studies.study_list, name="studies"),
    path("studies/new/", studies.new_study, name="new-study"),
    path("studies/<int:study_id>/", studies.study_page, name="study"),
    path("studies/<int:study_id>/cancel/", studies.cancel, name="cancel-study"),
    path("studies/<int:study_id>/export.<str:kind>", studies.export, name="export-study"),
]
