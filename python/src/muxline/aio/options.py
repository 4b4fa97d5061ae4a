"""What `connect` and `join` take, and what `join` finds by itself."""

from __future__ import annotations

import codecs
import difflib
import json
import os
import re
import ssl
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypedDict

from .._core.address import addresses_of, proxy_for
from .._core.errors import MuxlineError, invalid
from .._core.frames import FRAMINGS
from .._core.limits import Limits, MiB
from .._core.values import check_choice, check_count, check_seconds, check_type, present, read_as


class Options(TypedDict, total=False):
    """docs/python.md says what each means."""

    token: str | None
    ca: str | os.PathLike[str] | None
    fingerprint: str | None
    ssl: ssl.SSLContext | None
    proxy: str | Literal[False] | None
    headers: dict[str, str]
    retry: bool
    resume: bool
    rejoin: bool
    framing: str
    chunk_size: int
    limits: Limits
    handshake_timeout: float
    heartbeat: float
    resume_window: float
    rejoin_window: float | None
    close_timeout: float


class Settings:
    def __init__(self, url: str | list[str], options: Mapping[str, Any]) -> None:
        for key in options.keys() - Options.__annotations__:
            near = difflib.get_close_matches(key, Options.__annotations__, 1)
            raise invalid(f"There is no option {key}" + "".join(f". Try {each}" for each in near))
        get = present(**options).get
        self.routes = [(each, proxy_for(each, options.get("proxy"))) for each in addresses_of(url)]
        self.token = check_type(get("token", ""), str, "token") or None
        self.headers = dict(check_type(get("headers", {}), dict, "headers"))
        for header in self.headers.items():
            if not re.fullmatch(r"[\w-]+: [ -~]*", "{}: {}".format(*header), re.ASCII):
                raise invalid(f"The header {header[0]!r} must be one line of ASCII")
        self.retry = bool(get("retry"))
        self.resume = bool(get("resume", True))
        self.rejoin = bool(get("rejoin")) and self.resume
        self.framing = check_choice(str(get("framing", "length")), "framing", FRAMINGS)
        self.chunk_size = check_count(get("chunk_size", 256 * 1024), "chunk_size", 1024, 4 * MiB)
        self.wanted_chunk_size = get("chunk_size")
        self.limits = check_type(get("limits", Limits()), Limits, "limits")
        self.handshake_timeout = check_seconds(get("handshake_timeout", 10), "handshake_timeout")
        self.heartbeat = max(0.01, check_seconds(get("heartbeat", 5), "heartbeat"))
        self.resume_window = check_seconds(get("resume_window", 30), "resume_window")
        self.rejoin_window = check_seconds(get("rejoin_window"), "rejoin_window")
        self.close_timeout = check_seconds(get("close_timeout", 10), "close_timeout")
        pinned = check_type(get("fingerprint", ""), str, "fingerprint")
        self.fingerprint = pinned.strip().replace(":", "").lower()
        if pinned and not re.fullmatch("[0-9a-f]{64}", self.fingerprint):
            raise invalid("fingerprint must be a certificate's SHA-256, as 64 hex digits")
        # An app asks its hub by this name for the certificate that it was started with.
        own = pinned and pinned == os.environ.get("MUXLINE_FINGERPRINT")
        self.server_name = f"{self.fingerprint[:32]}.muxline.invalid" if own else None
        plain = [address for address, _ in self.routes if not address.secure]
        if plain and len(plain) == len(self.routes) and (pinned or get("ca") or get("ssl")):
            raise invalid(
                f"A certificate to trust was given, but {plain[0]} has no TLS. Use wss://"
            )
        self.tls: ssl.SSLContext | None = None
        if any(address.secure for address, _ in self.routes):
            given = get("ssl") or _tls_context(options.get("ca"), bool(pinned))
            self.tls = check_type(given, ssl.SSLContext, "ssl")


def _tls_context(ca: str | os.PathLike[str] | None, pinned: bool) -> ssl.SSLContext:
    pem = None
    if ca is not None:
        text = ca if isinstance(ca, str) and "-----BEGIN" in ca else _read_text(Path(ca))
        pem = "\n".join(re.findall("(?s)-----BEGIN CERTIFICATE-+.*?-----END CERTIFICATE-+", text))
        pem = "\n".join(line.strip() for line in pem.splitlines() if line.strip()) or "none"
    try:
        context = ssl.create_default_context(cadata=pem)
    except (TypeError, ValueError, ssl.SSLError):
        raise invalid("ca must be a certificate in PEM, or the path of one") from None
    # Python 3.13 would refuse private authorities that Node and curl accept.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if pinned:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


def _read_text(path: Path) -> str:
    try:
        data = path.expanduser().read_bytes()
    except OSError as error:
        raise invalid(f"Cannot read {path}: {error.strerror}") from None
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    return data.decode("utf-8-sig", "replace")


@dataclass
class _Login:
    token: str | None
    fingerprint: str | None
    ca: str | None
    framing: str | None
    chunk_size: int | None


def _saved_logins() -> tuple[str | None, dict[str, _Login]]:
    """What `muxline login` has saved. No message quotes the file, which holds tokens."""
    home = Path(os.environ.get("XDG_CONFIG_HOME", ""))
    if not home.is_absolute():
        home = Path(os.path.expanduser("~/.config"))
    path = home / "muxline" / "logins.json"
    if not os.path.exists(path):
        return None, {}
    text = _read_text(path)
    with suppress(AttributeError, LookupError, MuxlineError, TypeError, ValueError):
        saved = json.loads(text)
        if saved["version"] == 1:
            hubs = {key: read_as(_Login, login) for key, login in saved["hubs"].items()}
            return read_as(str, saved.get("current", "")), hubs
    raise invalid(f"{path} is damaged, or of a later Muxline. Remove it, and log in again")


def inherited_name() -> str | None:
    """The name of the app that this process is part of, if a hub started it."""
    return (os.environ.get("MUXLINE_SERVER") and os.environ.get("MUXLINE_APP_NAME")) or None


def access(url: str | list[str] | None, options: Options) -> tuple[Settings, str | None]:
    """A peer's settings and inherited name: from the options, the environment, or a saved login."""
    env = os.environ.get
    named = env("MUXLINE_SERVER") or env("CAMEO_SERVER")
    url = (named or _saved_logins()[0] or "localhost") if url is None else url
    addresses = addresses_of(url)
    # A token goes only to the hub that it is for.
    meant = not named or addresses_of(named) == addresses
    name = inherited_name() if meant else None
    if name:
        found = present(proxy=False, fingerprint=env("MUXLINE_FINGERPRINT"))
    else:
        saved = (each for key, each in _saved_logins()[1].items() if addresses_of(key) == addresses)
        found = next((vars(login) for login in saved), {})
    given = present(**options)
    if given.keys() & {"ca", "fingerprint", "ssl"}:
        found.update(ca=None, fingerprint=None)
    elif env("MUXLINE_CA") and not name and any(each.secure for each in addresses):
        found.update(ca=env("MUXLINE_CA"), fingerprint=None)
    found.update(present(token=env("MUXLINE_TOKEN") if meant else None))
    return Settings(url, {"rejoin": True, **found, **given}), name
