"""Where a server is, and which proxy leads there."""

import ipaddress
import os
import re
from dataclasses import dataclass, field
from urllib.parse import quote, unquote, urlsplit

from .errors import invalid
from .values import check_type

_SECURE = {"ws": False, "wss": True, "http": False, "https": True, "tcp": False}


@dataclass(frozen=True)
class Address:
    secure: bool
    host: str
    port: int
    resource: str = field(repr=False)
    user: tuple[str, str] | None = field(repr=False)

    @property
    def authority(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        """Without a password or a query, either of which may be secret."""
        path = self.resource.partition("?")[0].removesuffix("/")
        return f"{'wss' if self.secure else 'ws'}://{self.authority}{path}"


def address_of(text: str) -> Address:
    given, _, rest = text.strip().partition("://") if "://" in text else ("tcp", "", text.strip())
    scheme = given.lower()
    if re.fullmatch("[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*", rest, re.IGNORECASE):
        rest = f"[{rest}]"
    try:
        url, secure = urlsplit(f"//{rest}"), _SECURE[scheme]
        host = (url.hostname or "").encode("idna").decode()
        if not re.fullmatch(r"[\w.:%-]+", host):
            raise ValueError
        port = url.port or (7000 if scheme == "tcp" else 443 if secure else 80)
    except (KeyError, ValueError):
        shown = re.sub(r"^(\w+://)?.*@|[?#].*", "", text)
        why = f'"{shown}" is not an address. Use ws://HOST:PORT, wss://HOST or HOST:PORT'
        raise invalid(why) from None
    resource = (url.path or "/") + (f"?{url.query}" if url.query else "")
    user = (unquote(url.username), unquote(url.password or "")) if url.username else None
    return Address(secure, host, port, quote(resource, safe="%/?=&:@!$'()*+,;~"), user)


def addresses_of(given: str | list[str]) -> list[Address]:
    each = given if isinstance(given, list) and given else [given]
    texts = (check_type(text, str, "An address") for text in each)
    return [address_of(part) for text in texts for part in text.split(",")]


def proxy_for(target: Address, option: str | bool | None) -> Address | None:
    """The option wins. Otherwise the environment decides, as it does for curl."""
    text = option if isinstance(option, str) else "" if option is False else _inherited(target)
    if not text.strip():
        return None
    scheme, _, rest = text.strip().rpartition("://")
    # The text may hold a password, so no message quotes it.
    if scheme.lower() not in ("", "http", "https") or re.search("[?#]|/.", rest):
        form = "http://USER:PASSWORD@HOST:PORT, with any of %/?# in the password percent-encoded"
        raise invalid(f"The proxy is not of the form {form}")
    return address_of(f"{scheme or 'http'}://{rest}")


def _variable(name: str) -> str:
    return os.environ.get(name) or os.environ.get(name.upper()) or ""


def _inherited(target: Address) -> str:
    exceptions = re.split(r"[\s,]+", f"localhost,127.0.0.0/8,::1,{_variable('no_proxy')}".lower())
    if any(_covers(each, target.host.removesuffix("."), target.port) for each in exceptions):
        return ""
    plain = "" if target.secure else _variable("http_proxy")
    return plain or _variable("https_proxy") or _variable("all_proxy")


def _covers(exception: str, host: str, port: int) -> bool:
    found = re.fullmatch(r"(?:\[(.*)\]|([^:]*))(?::(\d+))?", exception)
    name = (found[1] or found[2]) if found else exception
    if not name or (found and found[3] and int(found[3]) != port):
        return False
    try:
        return ipaddress.ip_address(host) in ipaddress.ip_network(name, strict=False)
    except ValueError:
        ending = name[1:] if name.startswith("*") else f".{name.strip('.')}"
        return f".{host}".endswith(ending)
