from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe

from planning import access
from planning.accounts import teams, trail
from planning.accounts.forms import TrailForm, refusals_in
from planning.models import Right

ENTRIES_PER_PAGE = 50


@require_safe
def trail_page(request: HttpRequest, team_id: int, as_file: bool = False) -> HttpResponse:
    """A file that cannot be made gives the page, with the reason."""
    team = access.get_team(request, team_id, Right.ADMINISTER)
    form = TrailForm(request.GET)
    context = {"team": team, "form": form, "members": teams.members(team)}
    if form.is_valid():
        with refusals_in(form):
            found = trail.entries(team, **form.filters())
            if as_file:
                return trail.export(request, team, found)
            context["page"] = Paginator(found, ENTRIES_PER_PAGE).get_page(request.GET.get("page"))
    return render(request, "teams/trail.html", context, status=422 if form.errors else 200)
