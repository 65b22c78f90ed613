import re

from django.http import HttpRequest


def whole_number(request: HttpRequest, name: str) -> int | None:
    """A number from the address; None for anything else, which pages take for their default."""
    text = request.GET.get(name, "")
    return int(text) if re.fullmatch(r"[0-9]{1,18}", text) else None
