"""One's own password and tokens, and the accounts of others."""

from typing import Any

from django.contrib import messages
from django.contrib.auth.views import LoginView, PasswordChangeView
from django.contrib.messages.views import SuccessMessageMixin
from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse, reverse_lazy
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from optimizer.errors import InputError
from planning import access, audit
from planning.accounts import authority, tokens, users
from planning.accounts.forms import OwnPasswordForm, TokenForm, refusals_in
from planning.views.new_secrets import reset_page, token_page

USERS_PER_PAGE = 50


class LogIn(LoginView):
    def form_valid(self, form: Any) -> HttpResponse:
        response = super().form_valid(form)
        audit.record_account(self.request, form.get_user(), "Logged in", audit.Action.LOGIN)
        return response


class ChangePassword(SuccessMessageMixin, PasswordChangeView):  # type: ignore[type-arg]
    form_class = OwnPasswordForm
    success_url = reverse_lazy("patients")
    success_message = "Your password is changed."

    def form_valid(self, form: Any) -> HttpResponse:
        audit.record_account(self.request, form.user, "Changed their password")
        if form.cleaned_data["revoke_tokens"]:
            tokens.revoke_all(self.request, form.user)
        return super().form_valid(form)


@require_http_methods(["GET", "HEAD", "POST"])
def token_list(request: HttpRequest) -> HttpResponse:
    user = access.user_of(request)
    form = TokenForm(request.POST if request.method == "POST" else None)
    if form.is_valid():
        with refusals_in(form):
            token, secret = tokens.create(request, user, form.cleaned_data["name"])
            return token_page(request, token.name, secret)
    return render(request, "accounts/tokens.html", {"tokens": tokens.of(user), "form": form})


@require_POST
def revoke_token(request: HttpRequest, token_id: int) -> HttpResponse:
    tokens.revoke(request, token_id)
    messages.success(request, "The token is revoked.")
    return redirect("tokens")


@require_safe
def user_list(request: HttpRequest) -> HttpResponse:
    search = request.GET.get("q", "")
    pages = Paginator(users.listed(request, search), USERS_PER_PAGE)
    context = {"page": pages.get_page(request.GET.get("page")), "search": search}
    return render(request, "accounts/users.html", context)


@require_POST
def set_active(request: HttpRequest, user_id: int, is_active: bool) -> HttpResponse:
    user = authority.get_any_user(request, user_id)
    try:
        users.set_active(request, user, is_active)
    except InputError as error:
        messages.error(request, str(error))
        return redirect("users")
    messages.success(request, f"{user} can {'log in again' if is_active else 'no longer log in'}.")
    for member in user.memberships.all():
        if not member.team.admins().exists():
            messages.warning(request, f"{member.team} has no admin; name one under Teams.")
    return redirect("users")


@require_POST
def reset_user(request: HttpRequest, user_id: int) -> HttpResponse:
    user = authority.get_any_user(request, user_id)
    return reset_page(request, user, users.start_reset(request, user), reverse("users"))


@require_POST
def reset_member(request: HttpRequest, team_id: int, user_id: int) -> HttpResponse:
    member = authority.get_member(request, team_id, user_id)
    link = users.start_reset(request, member.user)
    return reset_page(request, member.user, link, member.team.get_absolute_url())
