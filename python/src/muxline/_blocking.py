"""The blocking API. Each class stands for its namesake in muxline.aio, and has its docstrings."""

from __future__ import annotations

import asyncio
import atexit
import functools
import inspect
import io
import sys
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Coroutine, Iterator
from typing import TYPE_CHECKING, Any, Concatenate, Generic, ParamSpec, TypeVar, overload

from . import aio
from ._io_thread import io_loop, wait
from .aio.dispatcher import Connection, open_dispatcher
from .aio.peer import open_peer
from .aio.running import USERS, Host, on_thread, outcome
from .aio.streams import interrupted
from .aio.this import open_this

if TYPE_CHECKING:
    from typing_extensions import Buffer, Self, Unpack

A = TypeVar("A")
R = TypeVar("R")
P = ParamSpec("P")
_Loop = asyncio.AbstractEventLoop


class _Threads(Host):
    """Users' code runs on worker threads, so that it cannot hold up the connection."""

    threaded = True

    def __init__(self) -> None:
        self.loop = io_loop()

    def call(self, function: Callable[..., Any], *args: Any) -> Any:
        shown = (self.show(each) if isinstance(each, aio.Duplex) else each for each in args)
        return on_thread(function, *shown, workers=USERS)

    def show(self, thing: Any) -> Any:
        if inspect.iscoroutine(thing):
            return wait(self.loop, lambda: thing)
        return _shown(self.loop, thing)


def _shown(loop: _Loop, thing: Any) -> Any:
    if isinstance(thing, list) and thing and type(thing[0]) in _FACADES:
        return [_shown(loop, each) for each in thing]
    if isinstance(thing, AsyncGenerator):
        return _each(loop, thing)
    facade = _FACADES.get(type(thing))
    return facade(loop, thing) if facade else thing


def _each(loop: _Loop, items: AsyncGenerator[R, None]) -> Iterator[R]:
    """When this is dropped, the event loop closes `items`."""

    async def step() -> list[R]:
        async for item in items:
            return [item]
        return []

    while found := wait(loop, step):
        yield found.pop()


@overload
def _same(
    method: Callable[Concatenate[A, P], AsyncIterator[R]],
) -> Callable[Concatenate[Any, P], Iterator[R]]: ...
@overload
def _same(
    method: Callable[Concatenate[A, P], Awaitable[R]],
) -> Callable[Concatenate[Any, P], R]: ...
@overload
def _same(method: Callable[Concatenate[A, P], R]) -> Callable[Concatenate[Any, P], R]: ...
def _same(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def blocking(self: _Facade[Any], /, *args: Any, **options: Any) -> Any:
        async def run() -> Any:
            return await outcome(method(self._inner, *args, **options))

        return _shown(self._loop, wait(self._loop, run))

    return blocking


def _giving(
    result: type[R], method: Callable[Concatenate[A, P], Any]
) -> Callable[Concatenate[Any, P], R]:
    """As `_same`, where the result is one of the classes here."""
    return _same(method)


class _Facade(Generic[A]):
    def __init__(self, loop: _Loop, inner: A) -> None:
        self._loop, self._inner = loop, inner

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return _shown(self._loop, getattr(self._inner, name))

    def __dir__(self) -> list[str]:
        return [name for name in dir(self._inner) if not name.startswith("_")]

    def __repr__(self) -> str:
        return repr(self._inner).replace(type(self._inner).__module__, "muxline")


class _Context(_Facade[A]):
    def __enter__(self) -> Self:
        inner: Any = self._inner
        wait(self._loop, inner.__aenter__)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        inner: Any = self._inner
        wait(self._loop, lambda: inner.__aexit__(kind, error, trace))


class Reader(io.BufferedIOBase):
    """A binary file whose bytes are still arriving. What is cut off raises."""

    def __init__(self, loop: _Loop, inner: aio.Reader) -> None:
        self._loop, self._inner, self._interrupted = loop, inner, False

    def readable(self) -> bool:
        return True

    def read(self, size: int | None = -1, /) -> bytes:
        return self._read(self._inner.read, size)

    def read1(self, size: int = -1, /) -> bytes:
        return self._read(self._inner.read1, size)

    def readline(self, size: int | None = -1, /) -> bytes:
        return self._read(self._inner.readline, size)

    def close(self) -> None:
        if not self.closed:
            super().close()
            wait(self._loop, self._inner.close)

    def _read(self, read: Callable[[int], Coroutine[Any, Any, bytes]], size: int | None) -> bytes:
        if self._interrupted:
            raise interrupted()
        try:
            return wait(self._loop, lambda: read(-1 if size is None else size))
        except KeyboardInterrupt:
            # The other thread may have finished the read just then.
            self._interrupted = True
            raise

    def __del__(self) -> None:
        """Any thread may collect it, so this must not wait."""
        self._loop.call_soon_threadsafe(self._inner._abandon)


class Duplex(Reader):
    """A stream in both directions. `end` ends ours, and `close` waits for the result."""

    _inner: aio.Duplex
    end = _same(aio.Duplex.end)
    destroy = _same(aio.Duplex.destroy)

    def writable(self) -> bool:
        return True

    def write(self, data: Buffer | str, /) -> int:
        wait(self._loop, lambda: self._inner.write(data))
        return len(data) if isinstance(data, str) else memoryview(data).nbytes

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self.destroy(error) if error else self.close()


class _Connection(_Context[A]):
    connected: bool
    on = _same(Connection.on)
    off = _same(Connection.off)
    close = _same(Connection.close)
    destroy = _same(Connection.destroy)
    wait_closed = _same(Connection.wait_closed)


class Dispatcher(_Connection[aio.Dispatcher]):
    set_handler = _same(aio.Dispatcher.set_handler)
    set_duplex_handler = _same(aio.Dispatcher.set_duplex_handler)
    handle = _same(aio.Dispatcher.handle)
    remove_handler = _same(aio.Dispatcher.remove_handler)
    bytes_collector_generator = _same(aio.Dispatcher.bytes_collector_generator)
    string_collector_generator = _same(aio.Dispatcher.string_collector_generator)
    string_collector = _same(aio.Dispatcher.string_collector)
    send_string = _same(aio.Dispatcher.send_string)
    send_bytes = _same(aio.Dispatcher.send_bytes)
    send_stream = _same(aio.Dispatcher.send_stream)
    open_stream = _giving(Duplex, aio.Dispatcher.open_stream)
    call = _same(aio.Dispatcher.call)


class Files(_Facade[aio.Files]):
    put = _same(aio.Files.put)
    get = _same(aio.Files.get)
    read = _giving(Reader, aio.Files.read)
    list = _same(aio.Files.list)
    entries = _same(aio.Files.entries)
    stat = _same(aio.Files.stat)
    make_folder = _same(aio.Files.make_folder)
    move = _same(aio.Files.move)
    remove = _same(aio.Files.remove)


class Responder(_Facade[aio.Responder]):
    close = _same(aio.Responder.close)
    wait_closed = _same(aio.Responder.wait_closed)


class Listening(_Facade[aio.Listening]):
    close = _same(aio.Listening.close)
    wait_closed = _same(aio.Listening.wait_closed)


class Subscription(_Context[aio.Subscription]):
    receive = _same(aio.Subscription.receive)
    close = _same(aio.Subscription.close)
    __iter__ = _same(aio.Subscription.__aiter__)


class Publisher(_Context[aio.Publisher]):
    send = _same(aio.Publisher.send)
    end = _same(aio.Publisher.end)


class App(_Facade[aio.App]):
    id: int
    name: str
    hub: str
    get_last_state = _same(aio.App.get_last_state)
    get_past_states = _same(aio.App.get_past_states)
    get_exit_code = _same(aio.App.get_exit_code)
    get_actual_state = _same(aio.App.get_actual_state)
    states = _same(aio.App.states)
    wait_for = _same(aio.App.wait_for)
    stop = _same(aio.App.stop)
    kill = _same(aio.App.kill)
    get_result = _same(aio.App.get_result)
    get_string_result = _same(aio.App.get_string_result)
    get_value = _same(aio.App.get_value)
    wait_for_value = _same(aio.App.wait_for_value)
    wait_for_removal = _same(aio.App.wait_for_removal)
    write_stdin = _same(aio.App.write_stdin)
    output = _same(aio.App.output)


class Apps(_Facade[aio.Apps]):
    start = _giving(App, aio.Apps.start)
    connect = _giving(App, aio.Apps.connect)
    connect_all = _giving(list[App], aio.Apps.connect_all)
    running = _same(aio.Apps.running)
    ended = _same(aio.Apps.ended)
    kill_all = _same(aio.Apps.kill_all)
    list = _same(aio.Apps.list)


class Control(_Facade[aio.Control]):
    peers = _same(aio.Control.peers)
    rename = _same(aio.Control.rename)
    send = _same(aio.Control.send)
    send_message = _same(aio.Control.send_message)
    on_command = _giving(Listening, aio.Control.on_command)
    on_reply = _giving(Listening, aio.Control.on_reply)
    on_message = _giving(Listening, aio.Control.on_message)
    on_peers = _giving(Listening, aio.Control.on_peers)


class Bus(_Facade[aio.Bus]):
    send = _same(aio.Bus.send)
    subscribe = _giving(Subscription, aio.Bus.subscribe)
    on_message = _giving(Listening, aio.Bus.on_message)
    get_last_message = _same(aio.Bus.get_last_message)


class DataFile(_Facade[aio.DataFile]):
    stream = _giving(Reader, aio.DataFile.stream)
    text = _same(aio.DataFile.text)
    bytes = _same(aio.DataFile.bytes)


class Data(_Facade[aio.Data]):
    get = _same(aio.Data.get)
    ids = _same(aio.Data.ids)
    kinds = _same(aio.Data.kinds)


class Peer(_Connection[aio.Peer]):
    name: str
    dispatcher: Dispatcher
    files: Files
    apps: Apps
    control: Control
    bus: Bus
    data: Data
    about = _same(aio.Peer.about)
    ping = _same(aio.Peer.ping)
    respond = _giving(Responder, aio.Peer.respond)
    handle = _giving(Responder, aio.Peer.handle)
    request = _same(aio.Peer.request)
    request_many = _same(aio.Peer.request_many)
    call = _same(aio.Peer.call)
    subscribe = _giving(Subscription, aio.Peer.subscribe)
    publisher = _giving(Publisher, aio.Peer.publisher)
    publish = _same(aio.Peer.publish)


class This(_Context[aio.This]):
    peer: Peer
    id: int
    name: str
    wait_for_stop = _same(aio.This.wait_for_stop)
    set_running = _same(aio.This.set_running)
    set_result = _same(aio.This.set_result)
    set_value = _same(aio.This.set_value)
    remove_value = _same(aio.This.remove_value)
    connect_to_starter: Callable[..., App | None] = _giving(App, aio.This.connect_to_starter)
    join = _giving(Peer, aio.This.join)
    close = _same(aio.This.close)

    @staticmethod
    def init(
        url: str | list[str] | None = None,
        *,
        name: str | None = None,
        **options: Unpack[aio.Options],
    ) -> This:
        """In a process that a hub started, takes its identity. In any other, attaches by `name`."""
        return This(*_opened(lambda host: open_this(url, name, options, host)))

    def is_stopping(self) -> bool:
        return self._inner.is_stopping()

    def handle_stop(
        self, handler: Callable[[], object] = lambda: None, *, exit: bool = True
    ) -> None:
        """Has `handler` run when the app is asked to stop or loses its hub."""
        self._inner._hear_signal()
        wait(self._loop, lambda: self._inner.handle_stop(handler, exit=exit))


# By the class that each stands for.
_FACADES: dict[type, Callable[[_Loop, Any], object]] = {
    getattr(aio, name): facade
    for name, facade in globals().copy().items()
    if name in aio.__all__ and isinstance(facade, type)
}
# What the end of the program has to close, so that no hub waits for it to come back.
_open: list[Any] = []


def _opened(open: Callable[[Host], Awaitable[A]]) -> tuple[_Loop, A]:
    host = _Threads()

    async def run() -> A:
        opened = await open(host)
        _open[:] = [
            each for each in _open if each._link.loop is host.loop and not each._link.closed
        ]
        _open.append(opened)
        return opened

    return host.loop, wait(host.loop, run)


@atexit.register
def _close_all() -> None:
    # At a prompt or in a notebook, the last exception did not end the program.
    error = None if hasattr(sys, "ps1") else getattr(sys, "last_value", None)
    for each in _open:
        if each._link.loop is io_loop():
            each._link.exiting = True
            wait(each._link.loop, functools.partial(each.__aexit__, None, error, None))


def connect(
    url: str | list[str], *, meta: object = None, **options: Unpack[aio.Options]
) -> Dispatcher:
    """Connects to a server that `listen` made. It uses only what it is given."""
    return Dispatcher(*_opened(lambda host: open_dispatcher(url, meta, options, host)))


def join(
    url: str | list[str] | None = None, *, name: str | None = None, **options: Unpack[aio.Options]
) -> Peer:
    """Connects to a hub: by default the one in the environment, or that of `muxline login`."""
    return Peer(*_opened(lambda host: open_peer(url, name, options, host)))
