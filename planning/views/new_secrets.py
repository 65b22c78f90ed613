"""The pages that show a secret. Each answers the request that made it, as nothing can do later."""

from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.urls import reverse

from planning.accounts.invitations import OneTimeLink
from planning.models import Team


def invitation_page(request: HttpRequest, team: Team, link: OneTimeLink, back: str) -> HttpResponse:
    advice = "Send it to one person. Whoever opens it can join, with a new account or their own."
    return _page(request, f"Invitation to {team}", advice, back, link.url, link)


def reset_page(request: HttpRequest, user: User, link: OneTimeLink, back: str) -> HttpResponse:
    advice = f"Give it to {user} and nobody else: whoever opens it chooses the account’s password."
    return _page(request, f"Password reset for {user}", advice, back, link.url, link)


def token_page(request: HttpRequest, name: str, secret: str) -> HttpResponse:
    advice = "Keep it like a password: a script that sends it has all your rights."
    return _page(request, f"API token “{name}”", advice, reverse("tokens"), secret, None)


def _page(
    request: HttpRequest, title: str, advice: str, back: str, secret: str, link: OneTimeLink | None
) -> HttpResponse:
    context = {"title": title, "advice": advice, "back": back, "secret": secret, "link": link}
    return render(request, "accounts/new_secret.html", context)
