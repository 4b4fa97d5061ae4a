"""The programs that a hub runs, as a peer sees them."""

from __future__ import annotations

import asyncio
import os
from collections.abc import AsyncGenerator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from .._core.errors import MuxlineError, anew, invalid, malformed
from .._core.values import Payload, check_choice, check_type, failure_in, payload_of, read_as
from .calls import Read
from .dispatcher import Dispatcher
from .handlers import text_of
from .link import Service
from .running import Signal, within
from .streams import PIECE_BYTES, Duplex, exactly

_ENDS = ("SUCCESS", "STOPPED", "KILLED", "FAILURE")
_STATES = ("STARTING", "RUNNING", "STOPPING", "KILLING", "PROCESSING_FAILURE", *_ENDS)
# How often a reader of output tells the hub that it still reads.
_SIGN_OF_LIFE_SECONDS = 0.1


@dataclass(frozen=True)
class AppInfo:
    name: str
    description: str | None
    max_instances: int | None


@dataclass(frozen=True)
class AppStatus:
    id: int
    name: str
    hub: str
    state: str
    earlier_states: list[str]
    args: list[str]
    pid: int | None
    exit_code: int | None
    started_ms: float


@dataclass(frozen=True)
class AppOutput:
    """A piece of what an app wrote. It may end in the middle of a line, or of a character."""

    # "stdout" or "stderr".
    stream: str
    bytes: bytes
    # Bytes just before this piece that the hub had to drop, since nobody was reading.
    missed_bytes: int


class App:
    """One run of an app. It can be the `to` of a request and the `from_` of a subscription."""

    def __init__(self, apps: Apps, status: AppStatus) -> None:
        self.id, self.name, self.hub, self.args = status.id, status.name, status.hub, status.args
        self._apps, self._status = apps, status
        # On a hub that was restarted, the id alone may be another app's.
        self._address = {"id": status.id, "hub": status.hub, "startedMs": status.started_ms}
        self._moves = 0
        self._lost: MuxlineError | None = None
        self._changed = Signal()

    def __repr__(self) -> str:
        return f"<App {self.name}.{self.id}: {self._status.state}>"

    @property
    def pid(self) -> int | None:
        return self._status.pid

    def get_last_state(self) -> str:
        """The last that the hub has told us."""
        return self._status.state

    def get_past_states(self) -> list[str]:
        """Oldest first, the present one included."""
        return [*self._status.earlier_states, self._status.state]

    def get_exit_code(self) -> int | None:
        """None until a process of it has ended. A signal gives 128 plus its number."""
        return self._status.exit_code

    async def get_actual_state(self) -> str:
        """Asks the hub."""
        return read_as(AppStatus, await self._ask("status")).state

    async def states(self) -> AsyncGenerator[str, None]:
        """Every state so far, and then each new one, up to its end."""
        async for state in self._states(self.get_past_states()):
            yield state

    async def wait_for(self, *states: str, timeout: float | None = None) -> str:
        """The first of `states` that this run has reached, or else the state that it ends in."""
        for state in states:
            check_choice(state, "A state", _STATES)

        async def wait() -> str:
            past = self.get_past_states()
            start = max((at for at, state in enumerate(past) if state == "STARTING"), default=0)
            async for state in self._states(past[start:]):
                if state in states:
                    return state
            return self._status.state

        return await within(timeout, f"{self.name} to be {' or '.join(states) or 'over'}", wait)

    async def stop(self) -> None:
        """Asks it to end within its grace. `wait_for` gives the end."""
        if self._status.state not in _ENDS:
            await self._ask("stop")

    async def kill(self) -> None:
        """As `stop`, with no grace."""
        if self._status.state not in _ENDS:
            await self._ask("kill")

    async def get_result(self, timeout: float | None = None) -> bytes | None:
        """Waits for its end. None if it set no result."""
        await self.wait_for(timeout=timeout)
        result = await self._ask("result")
        return result if isinstance(result, bytes) else None

    async def get_string_result(self, timeout: float | None = None) -> str | None:
        result = await self.get_result(timeout)
        return None if result is None else text_of(result)

    async def get_value(self, key: str) -> str | None:
        value = await self._ask("value", key=key)
        return None if value is None else read_as(str, value)

    async def wait_for_value(self, key: str, timeout: float | None = 60) -> str:
        """Fails with PEER_LOST if it ends without storing one."""
        ask = partial(self._ask, "await-value", b"", True, key=key)
        return read_as(str, await within(timeout, f'{self.name} to store "{key}"', ask))

    async def wait_for_removal(self, key: str, timeout: float | None = 60) -> None:
        ask = partial(self._ask, "await-removal", b"", True, key=key)
        await within(timeout, f'{self.name} to remove "{key}"', ask)

    async def write_stdin(self, data: Payload = b"", *, end: bool = False) -> None:
        """With `end`, its input then ends for good."""
        whole = payload_of(data)
        for at in range(0, len(whole), PIECE_BYTES):
            await self._ask("stdin", whole[at : at + PIECE_BYTES])
        if end:
            await self._ask("stdin", end=True)

    async def output(self, *, follow: bool = True) -> AsyncGenerator[AppOutput, None]:
        """What the hub still holds of its output, and with `follow` the rest, up to its end."""
        apps, missed = self._apps, 0
        now = apps._dispatcher._link.loop.time
        meta, signed_at = {**self._address, "follow": bool(follow)}, now()
        async with apps._dispatcher.open_stream("muxline/apps/output", meta=meta) as stream:
            apps._outputs.add(stream)
            try:
                while kind := await stream.read(1):
                    left = int.from_bytes(await exactly(stream, 6), "big")
                    if kind[0] > 2:
                        raise malformed("an app's output is of no known kind")
                    missed += left if kind[0] == 2 else 0
                    while kind[0] < 2 and left:
                        piece = await stream.read1(left) or await exactly(stream, 1)
                        yield AppOutput(("stdout", "stderr")[kind[0]], piece, missed)
                        left, missed = left - len(piece), 0
                        if now() - signed_at >= _SIGN_OF_LIFE_SECONDS:
                            signed_at = now()
                            await stream.write(b"\0")
            finally:
                apps._outputs.discard(stream)

    async def _states(self, news: list[str]) -> AsyncGenerator[str, None]:
        seen = self._moves
        while True:
            for state in news:
                yield state
            if news[-1] in _ENDS:
                return
            await self._changed.until(lambda seen=seen: self._moves > seen or self._lost)  # type: ignore[misc]
            if self._lost and self._moves == seen:
                raise anew(self._lost)
            news, seen = self.get_past_states()[seen - self._moves :], self._moves

    async def _ask(
        self, verb: str, payload: bytes = b"", open_ended: bool = False, **fields: object
    ) -> Any:
        ask = self._apps._dispatcher._calls.ask
        return await ask(
            f"apps/{verb}", lambda value: value, payload, open_ended, **fields, **self._address
        )


_Infos: TypeAlias = list[AppInfo]
_Statuses: TypeAlias = list[AppStatus]
_Apps: TypeAlias = list[App]


class Apps:
    """A hub's apps. Their names match in any letter case. Another hub's are HUB/NAME."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        # Those that have not ended.
        self._handles: dict[tuple[str, int], App] = {}
        self._outputs: set[Duplex] = set()
        self._starter: object = None
        dispatcher._calls.events["apps/changed"] = self._changed
        dispatcher._calls.events["apps/lost"] = lambda said: self._lose(
            failure_in(said), said["hub"]
        )
        dispatcher._link.services.append(_Hooks(self))

    async def start(
        self, name: str, args: Sequence[str | os.PathLike[str]] = (), *, linked: bool | None = None
    ) -> App:
        """The arguments follow those in the hub's config, and never pass through a shell."""
        if isinstance(args, str) or not isinstance(args, Sequence):
            raise invalid("args must be a list of strings")
        paths = (os.fspath(each) if isinstance(each, os.PathLike) else each for each in args)
        texts = [check_type(each, str, "An argument") for each in paths]
        fields = {"name": name, "args": texts, "linked": linked, "starter": self._starter}
        app: App = await self._ask("start", self._handle_of, **fields)
        return app

    async def connect(self, name_or_id: str | int, *, hub: str | None = None) -> App:
        """By id; or the newest of that name that runs, or else the last to have ended."""
        choice = {"id" if isinstance(name_or_id, int) else "name": name_or_id}
        apps: _Apps = await self._ask("connect", self._handles_of, hub=hub, **choice)
        return apps[0]

    async def connect_all(self, name: str | None = None) -> _Apps:
        """All that run, or those of that name."""
        apps: _Apps = await self._ask("connect", self._handles_of, name=name, all=True)
        return apps

    async def running(self, name: str | None = None) -> _Statuses:
        return read_as(_Statuses, await self._ask("running", name=name))

    async def ended(self, name: str | None = None) -> _Statuses:
        """The runs that have ended, and that the hub still remembers."""
        return read_as(_Statuses, await self._ask("ended", name=name))

    async def kill_all(self, name: str) -> None:
        """Returns when all of that name are gone."""
        apps = await self.connect_all(check_type(name, str, "An app's name"))
        await asyncio.gather(*(app.kill() for app in apps))
        await asyncio.gather(*(app.wait_for() for app in apps))

    async def list(self, *, hub: str | None = None) -> _Infos:
        """What the hub can start."""
        return read_as(_Infos, await self._ask("list", hub=hub))

    async def _ask(self, verb: str, read: Read = lambda value: value, /, **fields: object) -> Any:
        return await self._dispatcher._calls.ask(f"apps/{verb}", read, **fields)

    def _handle_of(self, value: object) -> App:
        status = read_as(AppStatus, value)
        app = self._handles.get((status.hub, status.id)) or App(self, status)
        if status.state not in _ENDS:
            self._handles[status.hub, status.id] = app
        return app

    def _handles_of(self, value: object) -> _Apps:
        return [self._handle_of(each) for each in read_as(list, value)]

    def _changed(self, value: Any) -> None:
        status = read_as(AppStatus, value)
        if app := self._handles.get((status.hub, status.id)):
            app._status = status
            app._moves += value.get("moved") is not False
            app._changed.fire()
            if status.state in _ENDS:
                del self._handles[status.hub, status.id]

    def _lose(self, error: MuxlineError, hub: object = None) -> None:
        for key, app in [*self._handles.items()]:
            if hub in (None, app.hub):
                del self._handles[key]
                app._lost = error
                app._changed.fire()


class _Hooks(Service):
    def __init__(self, apps: Apps) -> None:
        self._apps = apps

    def lost(self, error: MuxlineError) -> None:
        self._apps._lose(error)

    async def drain(self) -> None:
        for stream in list(self._apps._outputs):
            await stream.destroy(MuxlineError("CLOSED", "The peer is closing"))
