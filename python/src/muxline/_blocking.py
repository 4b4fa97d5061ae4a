"""The blocking API. Each class stands for its namesake in muxline.aio, and has its docstrings."""

from __future__ import annotations

import atexit
import functools
import io
import sys
from collections.abc import Awaitable, Callable, Coroutine
from typing import TYPE_CHECKING, Any

from . import aio
from ._facade import FACADES, A, Context, Facade, Loop, Threads, giving, same
from ._io_thread import io_loop, wait
from .aio.dispatcher import Connection, open_dispatcher
from .aio.peer import open_peer
from .aio.running import Host
from .aio.streams import interrupted
from .aio.this import open_this

if TYPE_CHECKING:
    from typing_extensions import Buffer, Unpack


class Reader(io.BufferedIOBase):
    """A binary file whose bytes are still arriving. What is cut off raises."""

    def __init__(self, loop: Loop, inner: aio.Reader) -> None:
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
    end = same(aio.Duplex.end)
    destroy = same(aio.Duplex.destroy)

    def writable(self) -> bool:
        return True

    def write(self, data: Buffer | str, /) -> int:
        wait(self._loop, lambda: self._inner.write(data))
        return len(data) if isinstance(data, str) else memoryview(data).nbytes

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self.destroy(error) if error else self.close()


class _Connection(Context[A]):
    connected: bool
    on = same(Connection.on)
    off = same(Connection.off)
    close = same(Connection.close)
    destroy = same(Connection.destroy)
    wait_closed = same(Connection.wait_closed)


class Dispatcher(_Connection[aio.Dispatcher]):
    set_handler = same(aio.Dispatcher.set_handler)
    set_duplex_handler = same(aio.Dispatcher.set_duplex_handler)
    handle = same(aio.Dispatcher.handle)
    remove_handler = same(aio.Dispatcher.remove_handler)
    bytes_collector_generator = same(aio.Dispatcher.bytes_collector_generator)
    string_collector_generator = same(aio.Dispatcher.string_collector_generator)
    string_collector = same(aio.Dispatcher.string_collector)
    send_string = same(aio.Dispatcher.send_string)
    send_bytes = same(aio.Dispatcher.send_bytes)
    send_stream = same(aio.Dispatcher.send_stream)
    open_stream = giving(Duplex, aio.Dispatcher.open_stream)
    call = same(aio.Dispatcher.call)


class Files(Facade[aio.Files]):
    put = same(aio.Files.put)
    get = same(aio.Files.get)
    read = giving(Reader, aio.Files.read)
    list = same(aio.Files.list)
    entries = same(aio.Files.entries)
    stat = same(aio.Files.stat)
    make_folder = same(aio.Files.make_folder)
    move = same(aio.Files.move)
    remove = same(aio.Files.remove)


class Responder(Facade[aio.Responder]):
    close = same(aio.Responder.close)
    wait_closed = same(aio.Responder.wait_closed)


class Listening(Facade[aio.Listening]):
    close = same(aio.Listening.close)
    wait_closed = same(aio.Listening.wait_closed)


class Subscription(Context[aio.Subscription]):
    receive = same(aio.Subscription.receive)
    close = same(aio.Subscription.close)
    __iter__ = same(aio.Subscription.__aiter__)


class Publisher(Context[aio.Publisher]):
    send = same(aio.Publisher.send)
    end = same(aio.Publisher.end)


class App(Facade[aio.App]):
    id: int
    name: str
    hub: str
    get_last_state = same(aio.App.get_last_state)
    get_past_states = same(aio.App.get_past_states)
    get_exit_code = same(aio.App.get_exit_code)
    get_actual_state = same(aio.App.get_actual_state)
    states = same(aio.App.states)
    wait_for = same(aio.App.wait_for)
    stop = same(aio.App.stop)
    kill = same(aio.App.kill)
    get_result = same(aio.App.get_result)
    get_string_result = same(aio.App.get_string_result)
    get_value = same(aio.App.get_value)
    wait_for_value = same(aio.App.wait_for_value)
    wait_for_removal = same(aio.App.wait_for_removal)
    write_stdin = same(aio.App.write_stdin)
    output = same(aio.App.output)


class Apps(Facade[aio.Apps]):
    start = giving(App, aio.Apps.start)
    connect = giving(App, aio.Apps.connect)
    connect_all = giving(list[App], aio.Apps.connect_all)
    running = same(aio.Apps.running)
    ended = same(aio.Apps.ended)
    kill_all = same(aio.Apps.kill_all)
    list = same(aio.Apps.list)


class Control(Facade[aio.Control]):
    peers = same(aio.Control.peers)
    rename = same(aio.Control.rename)
    send = same(aio.Control.send)
    send_message = same(aio.Control.send_message)
    on_command = giving(Listening, aio.Control.on_command)
    on_reply = giving(Listening, aio.Control.on_reply)
    on_message = giving(Listening, aio.Control.on_message)
    on_peers = giving(Listening, aio.Control.on_peers)


class Bus(Facade[aio.Bus]):
    send = same(aio.Bus.send)
    subscribe = giving(Subscription, aio.Bus.subscribe)
    on_message = giving(Listening, aio.Bus.on_message)
    get_last_message = same(aio.Bus.get_last_message)


class DataFile(Facade[aio.DataFile]):
    stream = giving(Reader, aio.DataFile.stream)
    text = same(aio.DataFile.text)
    bytes = same(aio.DataFile.bytes)


class Data(Facade[aio.Data]):
    get = same(aio.Data.get)
    ids = same(aio.Data.ids)
    kinds = same(aio.Data.kinds)


class Peer(_Connection[aio.Peer]):
    name: str
    dispatcher: Dispatcher
    files: Files
    apps: Apps
    control: Control
    bus: Bus
    data: Data
    about = same(aio.Peer.about)
    ping = same(aio.Peer.ping)
    respond = giving(Responder, aio.Peer.respond)
    handle = giving(Responder, aio.Peer.handle)
    request = same(aio.Peer.request)
    request_many = same(aio.Peer.request_many)
    call = same(aio.Peer.call)
    subscribe = giving(Subscription, aio.Peer.subscribe)
    publisher = giving(Publisher, aio.Peer.publisher)
    publish = same(aio.Peer.publish)


class This(Context[aio.This]):
    peer: Peer
    id: int
    name: str
    wait_for_stop = same(aio.This.wait_for_stop)
    set_running = same(aio.This.set_running)
    set_result = same(aio.This.set_result)
    set_value = same(aio.This.set_value)
    remove_value = same(aio.This.remove_value)
    connect_to_starter: Callable[..., App | None] = giving(App, aio.This.connect_to_starter)
    join = giving(Peer, aio.This.join)
    close = same(aio.This.close)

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


FACADES.update(
    (getattr(aio, name), facade)
    for name, facade in globals().copy().items()
    if name in aio.__all__ and isinstance(facade, type)
)
# What the end of the program has to close, so that no hub waits for it to come back.
_open: list[Any] = []


def _opened(open: Callable[[Host], Awaitable[A]]) -> tuple[Loop, A]:
    host = Threads()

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
