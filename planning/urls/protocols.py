from django.urls import path

from planning.views import protocols

urlpatterns = [
    path("protocols/", protocols.protocol_list, name="protocols"),
    path("protocols/new/", protocols.new_protocol, name="new-protocol"),
    path("protocols/import/", protocols.import_protocol, name="import-protocol"),
    path("protocols/<int:protocol_id>/", protocols.protocol_page, name="protocol"),
    path("protocols/<int:protocol_id>/edit/", protocols.edit_protocol, name="edit-protocol"),
    path("protocols/<int:protocol_id>/goals/", protocols.import_goals, name="import-goals"),
    path("protocols/<int:protocol_id>/delete/", protocols.delete_protocol, name="delete-protocol"),
    path(
        "protocols/<int:protocol_id>/protocol.json", protocols.protocol_file, name="protocol-file"
    ),
    path("protocols/<int:protocol_id>/goals.csv", protocols.goals_file, name="protocol-goals"),
]
