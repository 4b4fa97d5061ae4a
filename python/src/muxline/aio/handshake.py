"""Opens a carrier and exchanges the hellos, for a new session or a resume."""

from __future__ import annotations

from typing import Any

from .._core.errors import MuxlineError, malformed
from .._core.frames import write_hello
from .._core.limits import Limits
from .._core.values import failure_in, optional, present, required
from .carrier import Carrier
from .options import Settings
from .running import within

# From the server itself these are final. From a proxy or a hotel's portal they may pass.
_FINAL = ("CONNECTION_LOST", "UNAUTHORIZED", "FORBIDDEN")
_ANNOUNCED = {
    "maxFrameBytes": "max_frame_bytes",
    "maxOpenStreams": "max_open_streams",
    "maxPendingBytes": "max_pending_bytes",
}


class _Refusal(MuxlineError):
    """What the server itself said in place of its hello."""


def is_final(error: MuxlineError) -> bool:
    """Whether another try would be refused too."""
    return isinstance(error, _Refusal) and error.code in _FINAL


def limits_in(hello: Any) -> Limits:
    limits = required(hello, "limits", dict)
    return Limits(**{name: limits.get(key) for key, name in _ANNOUNCED.items()})  # type: ignore[arg-type]


async def greet(
    settings: Settings, route: int, meta: object, seconds: float, place: object = None
) -> tuple[Carrier, Any]:
    """Returns the carrier and the server's hello. `place` names a session to resume."""
    hello = present(
        version=1,
        framing=settings.framing,
        limits={key: getattr(settings.limits, name) for key, name in _ANNOUNCED.items()},
        features=["resume"] if settings.resume else [],
        chunkSize=settings.wanted_chunk_size,
        meta=meta,
        token=settings.token,
        session=place,
    )
    address, proxy = settings.routes[route % len(settings.routes)]
    carrier, said = Carrier(address), write_hello(hello)
    try:
        answer = await within(seconds, "an answer", lambda: carrier.open(proxy, settings, said))
        if refusal := optional(answer, "error", dict):
            error = failure_in(refusal, "CONNECTION_FAILED")
            raise _Refusal(error.code, f"The server refused the connection: {error.message}")
        if answer.get("version") != 1 or answer.get("framing") != settings.framing:
            raise malformed("its hello has another version or framing")
    except BaseException as error:
        carrier.abort()
        if isinstance(error, MuxlineError) and error.code == "TIMEOUT":
            why = f"Cannot connect to {address}: it gave no answer in {seconds:g} s"
            raise MuxlineError("CONNECTION_FAILED", why) from None
        raise
    return carrier, answer
