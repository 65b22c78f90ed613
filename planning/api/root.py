"""The API's logins, errors and docs."""

from typing import Any

from django.contrib.auth.decorators import login_not_required
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.urls import URLPattern, URLResolver
from ninja import NinjaAPI
from ninja.errors import AuthenticationError, ValidationError
from ninja.openapi.docs import DocsBase
from ninja.openapi.schema import OpenAPISchema
from ninja.security import HttpBearer, SessionAuth

import optimizer
from optimizer.errors import InputError
from planning.accounts import tokens
from planning.api import (
    accounts,
    commissioning,
    comparison,
    discussion,
    exploration,
    exports,
    machines,
    operations,
    patients,
    protocols,
    recalculations,
    runs,
    setup_error,
    sharing,
    studies,
    teams,
)
from planning.models import ApiToken


class Token(HttpBearer):
    """For scripts. A browser never sends one by itself, so it needs no CSRF token."""

    def authenticate(self, request: HttpRequest, token: str) -> ApiToken:
        found = tokens.use(token.strip())
        if found is None:
            raise AuthenticationError(message="The token is wrong or revoked; see /tokens/.")
        request.user = found.created_by
        return found


class Session(SessionAuth):
    def __call__(self, request: HttpRequest) -> Any:
        """Tell a stranger to log in, not that a CSRF token is missing."""
        if not request.user.is_authenticated:
            raise AuthenticationError(message="Log in, or send an API token (Bearer).")
        return super().__call__(request)


class DocsInTheSite(DocsBase):
    def render_page(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        return render(request, "api_docs.html")


class Api(NinjaAPI):
    _schema: OpenAPISchema | None = None

    def get_openapi_schema(self, **place: Any) -> OpenAPISchema:
        """Built once, as that is slow and anybody may ask for it."""
        self._schema = self._schema or super().get_openapi_schema(**place)
        return self._schema


api = Api(
    title="BAO Planner",
    version=optimizer.__version__,
    description="For research and decision support; not a medical device.",
    urls_namespace="api",
    auth=[Token(), Session()],
    docs=DocsInTheSite(),
)
for module in (
    patients,
    runs,
    comparison,
    discussion,
    sharing,
    exploration,
    recalculations,
    setup_error,
    exports,
    studies,
    protocols,
    machines,
    commissioning,
    teams,
    accounts,
    operations,
):
    api.add_router("", module.router)


@api.exception_handler(InputError)
def _refuse_input(request: HttpRequest, error: Exception) -> HttpResponse:
    return api.create_response(request, {"detail": str(error)}, status=422)


@api.exception_handler(ValidationError)
def _refuse_shape(request: HttpRequest, error: ValidationError) -> HttpResponse:
    """As one sentence, like every other error."""
    fault = error.errors[0]
    place = ".".join(str(step) for step in fault["loc"][1:] if step != "body")
    return _refuse_input(request, InputError(f"{place or 'body'}: {fault['msg']}."))


@api.exception_handler(PermissionDenied)
def _refuse_user(request: HttpRequest, error: Exception) -> HttpResponse:
    return api.create_response(request, {"detail": str(error)}, status=403)


def api_urls() -> tuple[list[URLPattern | URLResolver], str, str]:
    """The operations ask for a login themselves, with 401 in place of the site's redirect.

    The schema is open to all, as it holds no patient data. The docs are a page of the site.
    """
    urls = api.urls
    for pattern in urls[0]:
        if isinstance(pattern, URLPattern) and pattern.name not in ("openapi-view", "api-root"):
            login_not_required(pattern.callback)
    return urls
