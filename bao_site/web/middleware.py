"""What every request goes through."""

from collections.abc import Callable

from django.http import HttpRequest, HttpResponseBase
from django.urls import reverse
from django.utils.cache import add_never_cache_headers

from planning.jobs.health import healthz

Handler = Callable[[HttpRequest], HttpResponseBase]

# Plotly needs inline styles, and data: and blob: images to save a figure.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "base-uri 'self'; form-action 'self'; frame-ancestors 'none'"
)


def health_at_any_address(get_response: Handler) -> Handler:
    """A container's check or a balancer asks by IP address and without TLS, which pages refuse."""

    def answer(request: HttpRequest) -> HttpResponseBase:
        return (healthz if request.path == reverse("healthz") else get_response)(request)

    return answer


def content_security_policy(get_response: Handler) -> Handler:
    """Have the browser refuse inline scripts and anything from another site."""

    def add_policy(request: HttpRequest) -> HttpResponseBase:
        response = get_response(request)
        response.headers.setdefault("Content-Security-Policy", _POLICY)
        return response

    return add_policy


def no_store(get_response: Handler) -> Handler:
    """Keep patients out of browsers' and proxies' caches. Static files do not come this far."""

    def forbid_caching(request: HttpRequest) -> HttpResponseBase:
        response = get_response(request)
        add_never_cache_headers(response)
        return response

    return forbid_caching
