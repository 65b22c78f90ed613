"""What the holder of an invitation or a password reset sees. Opening a link does not use it up,
as mail programs open links unasked."""

from django.contrib import messages
from django.contrib.auth import login
from django.contrib.auth.decorators import login_not_required
from django.contrib.auth.forms import SetPasswordForm
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.debug import sensitive_post_parameters
from django.views.decorators.http import require_http_methods

from planning import access
from planning.accounts import invitations, users
from planning.accounts.forms import NewUserForm


@login_not_required
@sensitive_post_parameters()
@require_http_methods(["GET", "HEAD", "POST"])
@transaction.atomic
def join(request: HttpRequest, secret: str) -> HttpResponse:
    invitation = invitations.claim(secret)
    if invitation is None:
        return _dead_link(request)
    is_post, is_known = request.method == "POST", request.user.is_authenticated
    form = NewUserForm(request.POST if is_post else None)
    if not (is_post and (is_known or form.is_valid())):
        return render(request, "accounts/join.html", {"invitation": invitation, "form": form})
    if not is_known:
        login(request, form.save())
    invitations.accept(invitation, access.user_of(request))
    messages.success(request, f"You have joined {invitation.team}.")
    return redirect("patients")


@login_not_required
@sensitive_post_parameters()
@require_http_methods(["GET", "HEAD", "POST"])
@transaction.atomic
def reset_password(request: HttpRequest, secret: str) -> HttpResponse:
    reset = users.claim_reset(secret)
    if reset is None:
        return _dead_link(request)
    form = SetPasswordForm(reset.user, request.POST if request.method == "POST" else None)
    if not form.is_valid():
        return render(request, "accounts/reset.html", {"account": reset.user, "form": form})
    login(request, form.save())
    users.finish_reset(request, reset)
    messages.success(request, "Your password is changed. Other logins and API tokens have ended.")
    return redirect("patients")


def _dead_link(request: HttpRequest) -> HttpResponse:
    return render(request, "accounts/dead_link.html", status=404)
