"""A recalculation's slices, for its page and the API."""

from threading import Condition
from typing import Literal

from cachetools import LRUCache, cached
from django.http import Http404, HttpRequest, HttpResponse

from optimizer.figures.gamma_slices import PLANES, Slice
from optimizer.model.dose import DoseGrid
from planning import audit
from planning.models import Recalculation
from planning.storage.cached import case_of

Layer = Literal["stored", "recalculated", "gamma"]


def slice_response(
    request: HttpRequest, job: Recalculation, layer: str, plane: str, at_mm: float | None
) -> HttpResponse:
    """With no place given, through the highest gamma."""
    if not (agreement := job.agreement) or plane not in PLANES:
        raise Http404
    values = _volume(job, layer)
    at_mm = agreement.worst_mm[PLANES[plane].normal] if at_mm is None else at_mm
    cut = Slice(case_of(job.patient), PLANES[plane], at_mm)
    audit.record_images(request, job.patient)
    floor_gy = agreement.criteria.threshold_pct / 100 * agreement.maximum_gy
    if layer == "gamma":
        return HttpResponse(cut.gamma_png(values), "image/png")
    return HttpResponse(cut.dose_png(values, floor_gy, agreement.maximum_gy), "image/png")


def gamma_of(job: Recalculation) -> DoseGrid:
    return _volume(job, "gamma")


@cached(LRUCache(3), key=lambda job, layer: (job.pk, job.ended_at, layer), condition=Condition())
def _volume(job: Recalculation, layer: str) -> DoseGrid:
    if layer == "gamma" and job.gamma_file:
        return job.load_gamma()
    if row := {"stored": job.delivery.stored_dose, "recalculated": job.dose}.get(layer):
        return row.load_dose()
    raise Http404
