from django.urls import path

from planning.views import exploration, studies

_MAP = "plans/<int:plan_id>/sensitivity/<str:kind>"

urlpatterns = [
    path("studies/", studies.study_list, name="studies"),
    path("studies/new/", studies.new_study, name="new-study"),
    path("studies/<int:study_id>/", studies.study_page, name="study"),
    path("studies/<int:study_id>/cancel/", studies.cancel, name="cancel-study"),
    path("studies/<int:study_id>/export.<str:kind>", studies.export, name="export-study"),
    path("plans/<int:plan_id>/what-if/", exploration.what_if_page, name="what-if"),
    path("plans/<int:plan_id>/what-if/check/", exploration.check_angles, name="check-angles"),
    path("plans/<int:plan_id>/what-if/start/", exploration.start_what_if, name="start-what-if"),
    path("plans/<int:plan_id>/sensitivity/", exploration.sensitivity_page, name="sensitivity"),
    path(f"{_MAP}/start/", exploration.start_landscape, name="start-landscape"),
    path(f"{_MAP}/cancel/", exploration.cancel_landscape, name="cancel-landscape"),
]
