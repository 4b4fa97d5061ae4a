"""What requests, publications and commands have in common."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

from .._core.errors import invalid
from .._core.records import PREFIX, RecordWriter
from .._core.values import check_name, from_json, present
from .handlers import text_of
from .link import Link
from .running import Host
from .streams import Reader, reader_of

if TYPE_CHECKING:
    from typing import Protocol

    class _Identified(Protocol):
        @property
        def id(self) -> int | str: ...
        @property
        def hub(self) -> str: ...


# A name, a "prefix*", a message's sender, or an app.
Target: TypeAlias = "str | _Identified"


@dataclass(frozen=True)
class AppIdentity:
    name: str
    id: int
    hub: str


@dataclass(frozen=True)
class Identity:
    """Who a peer is. The hub gives the id. The peer chooses its name, which proves nothing."""

    id: str
    name: str
    app: AppIdentity | None
    hub: str


def selector_of(target: Target | None) -> dict[str, object] | None:
    if target is None or isinstance(target, str):
        return None if target is None else {"name": check_name(target, "A peer's name")}
    id, hub = getattr(target, "id", None), getattr(target, "hub", None)
    if not (isinstance(id, int | str) and isinstance(hub, str)):
        raise invalid("A peer is picked by its name, a message's from_, or an app")
    return present(**{"peer" if isinstance(id, str) else "app": id}, hub=hub or None)


class Message:
    """A request, a reply, a publication or a command, as it arrives."""

    # Of a publication.
    topic = ""
    retained = False
    # Of a request: whether the requester has given up or is gone.
    canceled = False

    def __init__(self, host: Host, payload: bytes | Reader, meta: bytes, sender: Identity) -> None:
        self.from_ = sender
        self.is_stream = isinstance(payload, Reader)
        self._host, self._payload, self._meta = host, payload, meta

    @cached_property
    def meta(self) -> Any:
        """The sender's JSON value, or None. Check it before you trust it."""
        return from_json(self._meta, "The meta")

    @cached_property
    def stream(self) -> Any:
        """The payload as a reader, however it was sent."""
        payload = self._payload
        return self._host.show(payload if isinstance(payload, Reader) else reader_of(payload))

    def text(self) -> str:
        return text_of(self.bytes)

    def json(self) -> Any:
        return from_json(self.bytes, "The payload")

    def __repr__(self) -> str:
        what = "a stream" if self.is_stream else repr(self.bytes[:40])
        return f"<{type(self).__name__} from {self.from_.name or self.from_.id}: {what}>"

    @property
    def bytes(self) -> bytes:
        if isinstance(self._payload, Reader):
            raise invalid("The payload was sent as a stream. Read its .stream")
        return self._payload


class Batcher:
    """Gathers the records of one turn of the event loop into few messages."""

    def __init__(self, link: Link, most: int, send: Callable[[bytes], None]) -> None:
        self._link, self._most, self._send = link, most, send
        self._writer = RecordWriter()
        self._due = False

    def add(
        self, kind: int, id: int, header: bytes = b"", meta: bytes = b"", payload: bytes = b""
    ) -> None:
        if self._writer.size + PREFIX.size + len(header) + len(meta) + len(payload) > self._most:
            self.flush()
        self._writer.add(kind, id, header, meta, payload)
        if self._writer.size >= self._most:
            self.flush()
        elif not self._due:
            self._due = True
            self._link.before_flush.append(self._on_flush)
            self._link.wake()

    def flush(self) -> None:
        if self._writer.size:
            self._send(self._writer.take())

    def _on_flush(self) -> None:
        self._due = False
        self.flush()
