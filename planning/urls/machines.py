from django.urls import path

from planning.views import commissioning, machines

urlpatterns = [
    path("machines/", machines.machine_list, name="machines"),
    path("machines/add/", machines.add_machine, name="add-machine"),
    path("machines/<int:machine_id>/", machines.machine_detail, name="machine"),
    path("machines/<int:machine_id>/edit/", machines.edit_machine, name="edit-machine"),
    path("machines/fits/", commissioning.start, name="start-commissioning"),
    path("machines/fits/<int:commissioning_id>/", commissioning.page, name="commissioning"),
    path("machines/fits/<int:commissioning_id>/add/", commissioning.adopt, name="adopt-machine"),
]
