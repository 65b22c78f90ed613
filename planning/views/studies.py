"""The list of cohort studies, the form for a new one, and a study's progress and result."""

from typing import Any

from django.core.paginator import Paginator
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_POST, require_safe
from django_htmx.http import HttpResponseClientRefresh

from optimizer.analysis.cohort import METHOD, Cohort, CohortTable
from optimizer.analysis.cohort_grids import differences_grid, means_grid, patients_grid
from optimizer.errors import InputError
from optimizer.figures.cohort import metric_figure
from planning import access, audit
from planning.models import Right, Status, Study
from planning.runs import studies
from planning.views.forms import StudyForm
from planning.views.polling import answer_poll, is_poll
from planning.views.progress import progress_of
from planning.views.query import whole_number

STUDIES_PER_PAGE = 20


@require_safe
def study_list(request: HttpRequest) -> HttpResponse:
    search = request.GET.get("q", "").strip()
    pages = Paginator(studies.visible(request, search), STUDIES_PER_PAGE)
    page = pages.get_page(request.GET.get("page"))
    state = progress_of(run for study in page for run in study.runs)
    context = {"page": page, "search": search, "state": state}
    if is_poll(request):
        return answer_poll(request, "studies/table.html", context)
    return render(request, "studies/list.html", context)


@require_http_methods(["GET", "HEAD", "POST"])
def new_study(request: HttpRequest) -> HttpResponse:
    teams = list(access.teams(request, Right.PLAN).order_by("name"))
    team_id = whole_number(request, "team") or (teams[0].pk if teams else None)
    team = access.get_team(request, team_id, Right.PLAN)
    data = request.POST if request.method == "POST" else None
    recommend = "recommend" in data if data is not None else "comparison" not in request.GET
    form = StudyForm(team, studies.candidates(request, team), data, recommend=recommend)
    if form.is_valid():
        chosen = form.cleaned_data
        try:
            study = studies.start_study(
                team,
                list(chosen["patients"]),
                form.settings,
                user=access.user_of(request),
                name=chosen["name"],
                protocol=chosen["protocol"],
                machine=chosen["machine"],
                margin_mm=form.margin,
            )
        except InputError as error:
            form.add_error(None, str(error))
        else:
            studies.record(request, audit.Action.RUN, study)
            return redirect(study)
    return render(request, "studies/new.html", {"form": form, "team": team, "teams": teams})


@require_safe
def study_page(request: HttpRequest, study_id: int) -> HttpResponse:
    study = studies.get_study(request, study_id)
    context = {
        "study": study,
        "members": list(studies.labelled(study).items()),
        "state": progress_of(study.runs),
        "may_cancel": study.is_pending and access.may_cancel(request, study, study.team),
        "first_pending": next((run for run in study.runs if run.is_pending), None),
    }
    if is_poll(request):
        if not study.is_pending:
            return HttpResponseClientRefresh()
        return answer_poll(request, "studies/progress.html", context)
    studies.record(request, audit.Action.VIEW, study)
    if not study.is_pending and study.finished_count:
        context |= _result(study)
    return render(request, "studies/detail.html", context)


@require_POST
def cancel(request: HttpRequest, study_id: int) -> HttpResponse:
    return redirect(studies.cancel_study(request, study_id))


@require_safe
def export(request: HttpRequest, study_id: int, kind: str) -> HttpResponse:
    study = studies.get_study(request, study_id, Right.EXPORT)
    if kind not in studies.EXPORTS:
        raise Http404
    try:
        return studies.export(request, study, kind)
    except InputError:  # The page says why there is no result.
        return redirect(study)


def _result(study: Study) -> dict[str, Any]:
    cohort = studies.cohort_of(study, for_programs=False)
    first = cohort.tables[0].rows[0]
    lead = CohortTable(first.page_label or first.label, (first,))
    return {
        "cohort": cohort,
        "method": METHOD,
        "means": list(zip(cohort.columns, cohort.strategies, first.means, strict=True)),
        "gain": cohort.tables[0].rows[1].means[-1] if study.settings.recommend else None,
        "lead": _section(cohort, lead),
        "sections": [_section(cohort, table) for table in cohort.tables if table.rows],
        "warnings": [
            f"{label}: {warning}"
            for label, member in studies.labelled(study).items()
            if member.run and member.status == Status.FINISHED
            for warning in member.run.warnings
        ],
    }


def _section(cohort: Cohort, table: CohortTable) -> dict[str, Any]:
    return {
        "title": table.title,
        "means": means_grid(cohort, table),
        "notes": table.notes,
        "differences": differences_grid(cohort, table),
        "metrics": [
            {
                "title": row.title,
                "figure": metric_figure(cohort, row) if row.means else None,
                "patients": patients_grid(cohort, row),
            }
            for row in table.rows
        ],
    }
