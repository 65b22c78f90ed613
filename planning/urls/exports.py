from django.urls import path

from planning.comparison.exports import COMPARISON_FILES
from planning.views import exports

urlpatterns = [
    path("patients/<int:patient_id>/export/", exports.export_page, name="export"),
    *(
        path(
            f"patients/<int:patient_id>/export/{name}",
            exports.comparison_file,
            {"name": name},
            name=f"export-{name.replace('.', '-')}",
        )
        for name in COMPARISON_FILES
    ),
    path("plans/<int:plan_id>/fluence.csv", exports.fluence_file, name="export-fluence"),
]
