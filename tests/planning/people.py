"""Users for the tests of sharing and access."""

from django.contrib.auth.models import User
from django.test import Client

from planning.models import Team

MARKUP = '<img src=x onerror="alert(1)"> **bold** {nb}'


class Person(Client):
    """A logged-in user with these roles, in a team or in the team of this name."""

    def __init__(self, name, team=None, *roles, **fields):
        super().__init__()
        self.user = User.objects.create_user(name, **fields)
        if isinstance(team, str):
            team, _ = Team.objects.get_or_create(name=team)
        if team:
            team.memberships.create(user=self.user, roles=list(roles))
        self.force_login(self.user)


def send(client, path, **body):
    return client.post(f"/api/{path}", body, content_type="application/json")


def listed(client, path):
    return client.get(f"/api/{path}").json()["items"]


def refusal(response):
    assert response.status_code == 422, response.content
    return response.json()["detail"]


def log_in(page, live_server, client):
    """Chromium takes over the test client's session; with None, it has none."""
    page.goto("about:blank")  # A request of the last page would be sent to the login.
    page.context.clear_cookies()
    for name, cookie in client.cookies.items() if client else ():
        page.context.add_cookies([{"name": name, "value": cookie.value, "url": live_server.url}])
