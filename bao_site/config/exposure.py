"""Who can reach the site, and by what address. The launcher reads this before Django is set up."""

import os
import re
from ipaddress import IPv4Address
from typing import NamedTuple

from optimizer.errors import InputError

LOOPBACK = "127.0.0.1"

_LABEL = r"[a-z0-9](?:[a-z0-9-]*[a-z0-9])?"
_PUBLIC_URL = re.compile(rf"https://({_LABEL}(?:\.{_LABEL})*)(?::([1-9][0-9]{{0,4}}))?/?")
_HTTPS_PORT = 443


class PublicAddress(NamedTuple):
    host: str
    port: int

    @property
    def authority(self) -> str:
        """As a browser writes it in Host and Origin."""
        return self.host if self.port == _HTTPS_PORT else f"{self.host}:{self.port}"

    @property
    def url(self) -> str:
        return f"https://{self.authority}"


def public_address() -> PublicAddress | None:
    """Of the TLS proxy in front. None for a site that is used on its own computer."""
    text = os.environ.get("BAO_PUBLIC_URL", "").strip().lower()
    if not text:
        return None
    found = _PUBLIC_URL.fullmatch(text)
    if not found or (port := int(found[2] or _HTTPS_PORT)) > 65535:
        raise InputError(
            "BAO_PUBLIC_URL must look like https://HOST or https://HOST:PORT, with no path."
        )
    return PublicAddress(found[1], port)


def bind_address() -> str:
    address = _ip_address("BAO_BIND")
    if not address.is_loopback and not (public_address() and os.environ.get("BAO_PROXY")):
        raise InputError(
            "With this BAO_BIND, passwords and patients would cross the network in the clear; "
            "put a TLS proxy in front, and set BAO_PUBLIC_URL and BAO_PROXY."
        )
    return str(address)


def own_address() -> str:
    """Where this computer reaches the site."""
    address = bind_address()
    return LOOPBACK if IPv4Address(address).is_unspecified else address


def trusted_proxy() -> str | None:
    """Whose word counts on a visitor's address and on the use of TLS; `*` is anybody's."""
    if not public_address():
        return None
    return "*" if os.environ.get("BAO_PROXY", "").strip() == "*" else str(_ip_address("BAO_PROXY"))


def _ip_address(variable: str) -> IPv4Address:
    text = os.environ.get(variable, "").strip() or LOOPBACK
    try:
        return IPv4Address(text)
    except ValueError:
        raise InputError(f"{variable} must be an IPv4 address, not {text!r}.") from None
