"""The app that this process is part of."""

from __future__ import annotations

import asyncio
import io
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, NoReturn

from .._core.errors import MuxlineError, invalid
from .._core.values import Payload, check_type, optional, payload_of, required
from .apps import App
from .options import Options, inherited_name
from .peer import Peer, open_peer
from .running import Host, Signal, reporting

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

# After its stop handlers, the time that an app has to end by itself.
_LINGER_SECONDS = 1
# While the link is down, how often the hub's process is looked for.
_HUB_LOOK_SECONDS = 0.2
_KILL = getattr(signal, "SIGKILL", signal.SIGTERM)
_in_stop_handler = ContextVar("in_stop_handler", default=False)


class This:
    def __init__(self, peer: Peer, about: Any, hub_pid: int | None) -> None:
        self.peer = peer
        self.id, self.name = required(about, "id", int), required(about, "name", str)
        self._about, self._hub_pid, self._link = about, hub_pid, peer._link
        # Its own, and those on other hubs.
        self._peers = [peer]
        self._handlers: list[Callable[[], object]] = []
        self._exits = True
        self._code = 0
        self._stopping = self._stopped = self._exiting = self._hears_signal = False
        self._changed = Signal()
        self._link.spawn(self._watch())
        self._link.listeners.setdefault("disconnect", {})[self] = self._look_for_hub

    @staticmethod
    async def init(
        url: str | list[str] | None = None, *, name: str | None = None, **options: Unpack[Options]
    ) -> This:
        """In a process that a hub started, takes its identity. In any other, attaches by `name`."""
        return await open_this(url, name, options, Host())

    def is_stopping(self) -> bool:
        """Whether it has been asked to stop. Without `handle_stop`, the process just ends."""
        return self._stopping

    async def wait_for_stop(self) -> None:
        """Returns when it has been asked to stop, and its stop handlers have run."""
        await self._changed.until(lambda: self._stopped)

    async def set_running(self) -> None:
        """Ends its starting time now."""
        await self._ask("set-running")

    async def set_result(self, result: Payload) -> None:
        """Others can read it once the app has ended."""
        await self._ask("set-result", payload_of(result))

    async def set_value(self, key: str, value: str) -> None:
        """Stores text that others can read and wait for."""
        await self._ask("set-value", key=key, value=check_type(value, str, "A value"))

    async def remove_value(self, key: str) -> None:
        await self._ask("set-value", key=key)

    async def handle_stop(
        self, handler: Callable[[], object] = lambda: None, *, exit: bool = True
    ) -> None:
        """Has `handler` run, in place of SIGTERM, when the app is asked to stop or loses its hub.
        A second later the process exits, unless it has ended by then or `exit` is False."""
        self._link.host.adopt(handler, 0)

        def guarded() -> object:
            try:
                return handler()
            except SystemExit as exit:
                self._code = self._code or _code_of(exit)
                return None

        self._handlers.append(self._link.host.adopt(guarded, 0))
        self._exits &= exit
        self._hear_signal()
        await self._ask("handle-stop")

    async def connect_to_starter(self, **options: Unpack[Options]) -> App | None:
        """The app that started this one, if an app did. The options are for another hub."""
        starter = optional(self._about, "starter", dict)
        if starter is None:
            return None
        url = optional(starter, "url", str)
        peer = self.peer if url is None else await self.join(url, **options)
        return await peer.apps.connect(required(starter, "id", int), hub=starter.get("hub"))

    async def join(self, url: str | list[str], **options: Unpack[Options]) -> Peer:
        """Joins another hub as this app. What it starts there is linked to it."""
        peer = await open_peer(url, self.name, options, self._link.host)
        peer.apps._starter = {"id": self.id, "name": self.name, "url": self._about.get("url")}
        self._peers = [*(each for each in self._peers if not each._link.closed), peer]
        return peer

    async def close(self) -> None:
        """Closes its connections once any stop handlers have run. An attached app ends here."""
        if self._stopping and not _in_stop_handler.get():
            await self.wait_for_stop()
        await asyncio.gather(*(peer.close() for peer in self._peers))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if self._stopping:
            await self.wait_for_stop()
        if code := _code_of(error):
            await self._say_goodbye(code)
        await self.close()

    async def _ask(self, verb: str, payload: bytes = b"", **fields: object) -> None:
        await self.peer.dispatcher._calls.ask(f"apps/{verb}", bool, payload, **fields)

    async def _say_goodbye(self, code: int) -> None:
        said = MuxlineError("CONNECTION_LOST", f"its process exited with code {code}")
        await asyncio.gather(*(peer.destroy(said) for peer in self._peers))

    def _hear_signal(self) -> None:
        """The hub falls back on SIGTERM if our link is down. Only the main thread can take it."""

        pid = os.getpid()

        def heard(*_: object) -> None:
            if os.getpid() != pid:
                # A forked process, as of a pool, is no app.
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                signal.raise_signal(signal.SIGTERM)
            if self._exiting or self._link.loop.is_closed():
                raise SystemExit
            self._link.loop.call_soon_threadsafe(self._stop)

        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, heard)
            self._hears_signal = True

    def _stop(self) -> None:
        if not self._stopping:
            self._stopping = True
            self._link.spawn(self._run_handlers())

    async def _run_handlers(self) -> None:
        if not self._handlers:
            return os.kill(os.getpid(), signal.SIGTERM)
        _in_stop_handler.set(True)
        if not all(await asyncio.gather(*map(reporting, self._handlers))):
            self._code = 1
        if self._code:
            await self._say_goodbye(self._code)
            _exit(self._code)
        self._stopped = True
        self._changed.fire()
        if self._exits:
            await asyncio.sleep(_LINGER_SECONDS)
            # With a thread of its own, the connection serves the main thread's `finally` too.
            if not (self._link.host.threaded and self._hears_signal):
                await asyncio.gather(*(peer.close(_LINGER_SECONDS) for peer in self._peers))
            self._exiting = True
            if not self._hears_signal:
                _exit(0)
            os.kill(os.getpid(), signal.SIGTERM)

    async def _watch(self) -> None:
        error = await self._link.wait_closed()
        if self._link.leaving:
            return
        # So a hub kills an app that it did not start, and cannot signal.
        if self._hub_pid is None and error and error.code == "CANCELED":
            os.kill(os.getpid(), _KILL)
        # With no hub to enforce its grace, it does so itself.
        if (grace := optional(self._about, "graceMs", float)) is not None:
            timer = threading.Timer(grace / 1000, os.kill, (os.getpid(), _KILL))
            timer.daemon = True
            timer.start()
        self._stop()

    async def _look_for_hub(self, error: MuxlineError) -> None:
        """A hub that was killed would otherwise be waited for until the resume window ends."""
        link = self._link
        while self._hub_pid and sys.platform != "win32" and not (link.carrier or link.over):
            try:
                os.kill(self._hub_pid, 0)
            except ProcessLookupError:
                # Its output went to the hub, and a print must not fail its stop handlers.
                with open(os.devnull, "wb") as nowhere:
                    os.dup2(nowhere.fileno(), 1)
                    os.dup2(nowhere.fileno(), 2)
                return link.destroy(MuxlineError("CONNECTION_LOST", "Its hub has died"))
            except PermissionError:
                pass
            await asyncio.sleep(_HUB_LOOK_SECONDS)


def _code_of(error: BaseException | None) -> int:
    code = error.code if isinstance(error, SystemExit) else error
    return code if isinstance(code, int) else int(code is not None)


def _exit(code: int) -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(code)


async def open_this(
    url: str | list[str] | None, name: str | None, options: Options, host: Host
) -> This:
    options = {**options, "rejoin": False}
    if inherited_name():
        peer, hub_pid = (
            await open_peer(None, None, options, host),
            int(os.environ.get("MUXLINE_HUB_PID", 0)),
        )
        # Python would hold back what the app prints until 8 KiB have gathered.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(line_buffering=True)
    elif name is None:
        raise invalid("No hub started this process. To attach it to one, give This.init a name")
    else:
        peer, hub_pid = await open_peer(url, name, options, host, attach={"pid": os.getpid()}), None
    calls = peer.dispatcher._calls
    early: list[object] = []
    calls.events["apps/order"] = early.append
    try:
        this = This(peer, await calls.ask("apps/self", lambda said: said), hub_pid)
    except BaseException as error:
        await peer.destroy(error)
        raise
    calls.events["apps/order"] = lambda order: this._stop() if order == "stop" else None
    if "stop" in early:
        # Later, so that a handler which is set straight away hears of it.
        peer._link.loop.call_later(0.1, this._stop)
    return this
