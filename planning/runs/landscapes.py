"""Maps of the FMO value around a plan, as jobs."""

from typing import Any

from django.conf import settings
from django.http import HttpRequest
from django.shortcuts import get_object_or_404

from optimizer.comparison.landscapes import beam_sensitivity, two_beam_surface
from optimizer.errors import InputError
from optimizer.model.landscape import Sensitivity, TwoBeamSurface
from optimizer.model.settings import SEARCHES
from planning.models import Landscape, Plan
from planning.models.landscape import LandscapeKind
from planning.runs import plan_jobs

NOT_ON_AN_AIM = (
    "A recommendation's plans have no maps, as every angle would need its coverage fitted anew; "
    "try a what-if plan."
)


def start(request: HttpRequest, plan: Plan, kind: LandscapeKind) -> Landscape:
    if plan.run.settings.recommend:
        raise InputError(NOT_ON_AN_AIM)
    return plan_jobs.start(request, Landscape, plan, kind=kind)


def cancel(request: HttpRequest, plan: Plan, kind: LandscapeKind) -> Landscape:
    return plan_jobs.cancel(request, get_object_or_404(plan.landscapes, kind=kind))


def execute(landscape: Landscape) -> None:
    plan_jobs.execute(landscape, _map)


def _map(landscape: Landscape, on_progress: plan_jobs.OnProgress) -> Sensitivity | TwoBeamSurface:
    plan, run = landscape.plan, landscape.plan.run
    problem = run.patient.load_case(), run.shared_intent or run.intent, run.settings
    options: dict[str, Any] = {
        "machine": run.machine.value,
        "workers": settings.BAO_WORKERS,
        "on_progress": on_progress,
    }
    if landscape.kind == LandscapeKind.BEAMS:
        return beam_sensitivity(*problem, plan.outline.directions, **options)
    strategy = plan.strategy if plan.strategy in SEARCHES else "exchange"
    return two_beam_surface(*problem, strategy, **options)
