from django.urls import path

from planning.views import machines

urlpatterns = [
    path("machines/", machines.machine_list, name="machines"),
    path("machines/add/", machines.add_machine, name="add-machine"),
    path("machines/<int:machine_id>/", machines.machine_detail, name="machine"),
    path("machines/<int:machine_id>/edit/", machines.edit_machine, name="edit-machine"),
]
