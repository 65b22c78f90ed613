"""What the comparison's scripts load, and its report."""

import gzip
import json

from django.http import Http404, HttpRequest, HttpResponse, JsonResponse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe

from optimizer.errors import InputError
from planning import access
from planning.review import volumes
from planning.review.comparison import Review
from planning.review.selection import Selection
from planning.review.stored import case_of
from planning.views.comparison import requested_selection
from planning.views.query import whole_number


@access.open_to_links
@require_safe
@never_cache
def anatomy(request: HttpRequest, patient_id: int) -> HttpResponse:
    patient = access.get_compared_patient(request, patient_id)
    return _compressed(request, volumes.anatomy_packet(case_of(patient), patient.colours()))


@access.open_to_links
@require_safe
@never_cache
def dose_volume(request: HttpRequest, patient_id: int) -> HttpResponse:
    selection = _selection(request, patient_id)
    return _compressed(request, volumes.dose_packet(case_of(selection.patient), selection.rows[0]))


@access.open_to_links
@require_safe
@never_cache
def beams_eye(request: HttpRequest, patient_id: int) -> HttpResponse:
    selection = _selection(request, patient_id)
    if not selection.plan_rows:
        raise Http404
    views = volumes.beams_eye_views(case_of(selection.patient), selection.plan_rows[0])
    return _compressed(request, json.dumps({"beams": views}).encode(), "application/json")


@access.open_to_links
@require_safe
@never_cache
def goal_spot(request: HttpRequest, patient_id: int) -> HttpResponse:
    selection = _selection(request, patient_id)
    if (goal := whole_number(request, "goal")) is None:
        raise Http404
    try:
        review = Review(selection)
        point_mm = review.spot_mm(review.entry(request.GET.get("of", "")), goal)
    except InputError:
        raise Http404 from None
    is_hot = review.intent.protocol.goals[goal].relation == "<="
    return JsonResponse({"point_mm": point_mm, "is_hot": is_hot})


def _selection(request: HttpRequest, patient_id: int) -> Selection:
    patient = access.get_compared_patient(request, patient_id)
    try:
        return requested_selection(request, patient)
    except InputError:
        raise Http404 from None


def _compressed(
    request: HttpRequest, data: bytes, content_type: str = "application/octet-stream"
) -> HttpResponse:
    """At the fastest level: Django's own takes several times as long for a few per cent."""
    if "gzip" not in request.headers.get("Accept-Encoding", ""):
        return HttpResponse(data, content_type)
    headers = {"Content-Encoding": "gzip"}
    return HttpResponse(gzip.compress(data, compresslevel=1), content_type, headers=headers)
