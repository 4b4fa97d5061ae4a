from __future__ import annotations

from collections.abc import Callable
from typing import IO, TYPE_CHECKING, Any, Literal

from .._core.errors import MuxlineError, invalid
from .._core.exchange import DUPLEX, PLAIN, PRIORITIES, Exchange
from .._core.frames import MAX_TEXT_BYTES
from .._core.values import (
    Payload,
    check_choice,
    check_count,
    check_name,
    check_type,
    meta_json,
    payload_of,
)
from .calls import CALL, Calls, delivered
from .handlers import Collector, Handlers, Incoming, text_of
from .link import Link
from .options import Options, Settings
from .running import Host
from .streams import Duplex, Source, check_source, pour

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

Priority = Literal["high", "normal", "low"]
Event = Literal["disconnect", "resume", "rejoin"]


def _name(name: object, prefix: str = "") -> str:
    most = 255 - len(prefix)
    if len(check_name(name, "A handler's name", most).encode()) > most:
        raise invalid(f"A handler's name may take {most} bytes")
    return str(name)


def _priority(priority: Priority) -> int:
    return PRIORITIES.index(check_choice(priority, "priority", PRIORITIES))


class Connection:
    """What a dispatcher and a peer have in common."""

    def __init__(self, link: Link) -> None:
        self._link = link

    @property
    def connected(self) -> bool:
        """False while the link is down, and after the end."""
        return self._link.carrier is not None and not self._link.session.over

    def on(self, event: Event, listener: Callable[..., object]) -> None:
        """The listeners of "disconnect" and "rejoin" may take the error that caused it."""
        check_choice(event, "The event", ("disconnect", "resume", "rejoin"))
        adopted = self._link.host.adopt(listener, int(event != "resume"))
        self._link.listeners.setdefault(event, {})[listener] = adopted

    def off(self, event: Event, listener: Callable[..., object]) -> None:
        self._link.listeners.get(event, {}).pop(listener, None)

    async def close(self, timeout: float | None = None) -> None:
        """Lets what is under way finish, for up to `close_timeout` by default, and says goodbye."""
        await self._link.close(timeout)

    async def destroy(self, error: BaseException | None = None) -> None:
        """Closes at once. The other side learns that what was under way is unfinished."""
        why = error.message if isinstance(error, MuxlineError) else type(error).__name__
        self._link.leaving = True
        self._link.destroy(MuxlineError("CONNECTION_LOST", why if error else "it was destroyed"))
        await self._link.wait_closed()

    async def wait_closed(self) -> MuxlineError | None:
        """Returns when the connection has ended, with the error if there was one."""
        return await self._link.wait_closed()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        """An exception destroys it: a close would end a publication as if it were whole."""
        failed = error and not (isinstance(error, SystemExit) and not error.code)
        await (self.destroy(error) if failed and not self._link.leaving else self.close())


class Dispatcher(Connection):
    """One end of a connection. It sends messages to the other end's handlers, by name."""

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._handlers = Handlers(link)
        self._calls = Calls(link, self._handlers)
        self._handlers.set("muxline/ping", Collector(lambda payload, message: None))

    def set_handler(
        self, name: str, handler: Collector | Callable[[Incoming], object] | IO[bytes]
    ) -> None:
        """A collector; a function that reads `incoming.stream` or returns a file to fill; or a
        file, which the next message fills."""
        handlers = self._handlers
        if isinstance(handler, Collector):
            handlers.set(_name(name), handler)
        elif hasattr(handler, "write"):
            handlers.set(_name(name), handlers.streaming(lambda incoming: handler, once=True))
        else:
            handlers.set(_name(name), handlers.streaming(self._link.host.adopt(handler)))

    def set_duplex_handler(self, name: str, handler: Callable[..., object]) -> None:
        """Calls `handler(stream, incoming)` for each `open_stream`, and then ends the stream."""
        self._handlers.set(_name(name), self._handlers.duplex(self._link.host.adopt(handler, 2)))

    def handle(self, name: str, handler: Callable[..., object]) -> None:
        """Answers each `call` with what `handler(args, incoming)` returns."""
        collector = self._calls.collector(self._link.host.adopt(handler, 2))
        self._handlers.set(CALL + _name(name, CALL), collector)

    def remove_handler(self, name: str) -> None:
        """Messages under way finish."""
        self._handlers.remove(_name(name))
        self._handlers.remove(CALL + name)

    def bytes_collector_generator(self, callback: Callable[..., object]) -> Collector:
        """For `set_handler`: calls `callback(data, incoming)` with each whole message."""
        return self._collector(callback, bytes, False)

    def string_collector_generator(self, callback: Callable[..., object]) -> Collector:
        """The same with text."""
        return self._collector(callback, text_of, False)

    def string_collector(self, callback: Callable[..., object]) -> Collector:
        """The same for one message, after which the handler is removed."""
        return self._collector(callback, text_of, True)

    async def send_string(
        self, name: str, text: str, *, meta: object = None, priority: Priority = "normal"
    ) -> None:
        """Returns once the other side's handler has taken all of it."""
        await self.send_bytes(name, check_type(text, str, "The text"), meta=meta, priority=priority)

    async def send_bytes(
        self, name: str, data: Payload, *, meta: object = None, priority: Priority = "normal"
    ) -> None:
        """As `send_string`, for bytes or any other buffer, such as an array."""
        fields = _name(name), meta_json(meta, MAX_TEXT_BYTES), payload_of(data), _priority(priority)
        await delivered(self._link.session.send(*fields))

    async def send_stream(
        self,
        name: str,
        source: Source,
        *,
        meta: object = None,
        priority: Priority = "normal",
        size: int | None = None,
    ) -> None:
        """As `send_string`, for an open file or an iterable of chunks, in flat memory."""
        check_source(source)
        size = None if size is None else check_count(size, "size")
        async with self._open(name, meta, PLAIN, priority, size) as stream:
            await pour(source, stream)

    def open_stream(
        self, name: str, *, meta: object = None, priority: Priority = "normal"
    ) -> Duplex:
        """A stream to and from a duplex handler. Use it in a `with`, which waits for its result."""
        return self._open(name, meta, DUPLEX, priority, None)

    async def call(
        self, name: str, args: object = None, *, timeout: float | None = 60, meta: object = None
    ) -> Any:
        """Runs the other end's handler of that name. Arguments and results are JSON values."""
        return await self._calls.call(_name(name, CALL), args, meta, timeout)

    def _open(
        self, name: str, meta: object, kind: int, priority: Priority, size: int | None
    ) -> Duplex:
        fields = _name(name), meta_json(meta, MAX_TEXT_BYTES), kind, _priority(priority), size
        return Duplex(self._link, self._link.session.open(*fields))

    def _collector(
        self, callback: Callable[..., object], read: Callable[[bytes], object], once: bool
    ) -> Collector:
        host = self._link.host
        adopted = host.adopt(callback, 2)

        def take(payload: bytes, message: Exchange) -> Any:
            return adopted(read(payload), Incoming(message))

        return Collector(take, serial=host.threaded, once=once)


async def open_dispatcher(
    url: str | list[str], meta: object, options: Options, host: Host
) -> Dispatcher:
    dispatcher = Dispatcher(Link(Settings(url, options), meta, host))
    await dispatcher._link.open()
    dispatcher._handlers.connected()
    return dispatcher


async def connect(
    url: str | list[str], *, meta: object = None, **options: Unpack[Options]
) -> Dispatcher:
    """Connects to a server that `listen` made. It uses only what it is given."""
    return await open_dispatcher(url, meta, options, Host())
