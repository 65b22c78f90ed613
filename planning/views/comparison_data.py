"""What the comparison's scripts load, and its report."""

import gzip
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from threading import Condition

from cachetools import LRUCache, cached
from django.http import Http404, HttpRequest, HttpResponse, JsonResponse
from django.views.decorators.http import require_safe

from optimizer.anatomy.derived import with_derived
from optimizer.errors import InputError
from optimizer.model.case import Point
from optimizer.model.recipe import Derived
from planning import access, audit
from planning.comparison import volumes
from planning.comparison.result import Comparison
from planning.comparison.selection import Selection
from planning.models import Patient, Right
from planning.report.document import report_response
from planning.storage.cached import DoseRow, case_of
from planning.views.comparison import refusal, requested_comparison, requested_selection
from planning.views.query import whole_number

_CACHE_BYTES = 32 * 2**20


@access.open_to_links
@require_safe
def anatomy(request: HttpRequest, patient_id: int) -> HttpResponse:
    """With the plans and doses of a comparison, it has the structures that their goals derive."""
    derived: tuple[Derived, ...] = ()
    if "plan" in request.GET or "dose" in request.GET:
        selection = _selection(request, patient_id)
        patient = selection.patient
        with suppress(InputError):
            derived = selection.goals()[1].derived
    else:
        patient = access.get_compared_patient(request, patient_id)
        audit.record_images(request, patient)
    return _answer(request, _packed_anatomy(patient, derived, patient.colours(derived)))


@access.open_to_links
@require_safe
def dose_volume(request: HttpRequest, patient_id: int) -> HttpResponse:
    selection = _selection(request, patient_id)
    return _answer(request, _packed_dose(selection.patient, selection.rows[0]))


@access.open_to_links
@require_safe
def beams_eye(request: HttpRequest, patient_id: int) -> HttpResponse:
    selection = _selection(request, patient_id)
    if not selection.plan_rows:
        raise Http404
    views = volumes.beams_eye_views(case_of(selection.patient), selection.plan_rows[0])
    return _answer(request, _packed(json.dumps({"beams": views}).encode()), "application/json")


@access.open_to_links
@require_safe
def goal_spot(request: HttpRequest, patient_id: int) -> HttpResponse:
    """Of the `goal` in a place, or the `hottest` point of the structure in a place."""
    selection = _selection(request, patient_id)
    access.require_whole_link(request, selection.query)
    key = request.GET.get("of", "")
    with suppress(InputError):
        if (goal := whole_number(request, "goal")) is not None:
            return JsonResponse(Comparison(selection).spot(key, goal))
        if (structure := whole_number(request, "hottest")) is not None:
            return JsonResponse(Comparison(selection).hottest(key, structure))
    raise Http404


@require_safe
def report(request: HttpRequest, patient_id: int) -> HttpResponse:
    patient = access.get_patient(request, patient_id, Right.EXPORT)
    try:
        comparison = requested_comparison(request, requested_selection(request, patient))
    except InputError as error:
        return refusal(request, patient, error)
    return report_response(request, comparison, parse_point_mm(request.GET.get("at", "")))


def parse_point_mm(text: str) -> Point | None:
    """As static/bao/view-state.js writes it."""
    if not (match := re.fullmatch("_".join([r"(-?[0-9]{1,5}(?:\.[0-9]{1,9})?)"] * 3), text)):
        return None
    x, y, z = map(float, match.groups())
    return x, y, z


def _selection(request: HttpRequest, patient_id: int) -> Selection:
    patient = access.get_compared_patient(request, patient_id)
    try:
        selection = requested_selection(request, patient)
    except InputError:
        raise Http404 from None
    audit.record_images(request, patient)
    return selection


def _packed(data: bytes) -> bytes:
    """At the fastest level: Django's own takes several times as long for a few per cent."""
    return gzip.compress(data, compresslevel=1)


@cached(
    LRUCache(_CACHE_BYTES, len),
    key=lambda patient, derived, colours: (patient.case_sha256, derived, *colours.items()),
    condition=Condition(),
)
def _packed_anatomy(
    patient: Patient, derived: tuple[Derived, ...], colours: Mapping[str, str]
) -> bytes:
    return _packed(volumes.anatomy_packet(with_derived(case_of(patient), derived), colours))


@cached(
    LRUCache(_CACHE_BYTES, len),
    key=lambda patient, row: (patient.case_sha256, type(row), row.pk, row.created_at),
    condition=Condition(),
)
def _packed_dose(patient: Patient, row: DoseRow) -> bytes:
    return _packed(volumes.dose_packet(case_of(patient), row))


def _answer(
    request: HttpRequest, packed: bytes, content_type: str = "application/octet-stream"
) -> HttpResponse:
    if "gzip" not in request.headers.get("Accept-Encoding", ""):
        return HttpResponse(gzip.decompress(packed), content_type)
    return HttpResponse(packed, content_type, headers={"Content-Encoding": "gzip"})
