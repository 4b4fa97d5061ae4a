"""Keeps a session on a carrier: flushes it, resumes it after a cut, replaces it, and closes it."""

from __future__ import annotations

import asyncio
import random
from collections.abc import Callable, Coroutine
from contextlib import suppress
from time import monotonic
from typing import Any, TypeVar

from .._core.errors import ENDINGS, MuxlineError, anew, describe, malformed
from .._core.exchange import Exchange
from .._core.session import MAX_UNACKNOWLEDGED_BYTES, Session
from .._core.values import check_seconds, optional, required, to_json
from .carrier import Carrier
from .handshake import greet, is_final, limits_in
from .options import Settings
from .running import Host, Signal, handling, log, reporting, within

T = TypeVar("T")
_DELAYED_ACK_SECONDS = 0.002
_BREATH_SECONDS = 0.002
_FAIL_OVER_SECONDS = 3


class Service:
    """What is taken through a lost session, a rejoin and a close."""

    def lost(self, error: MuxlineError) -> None:
        """A session has ended. Another may follow."""

    async def restore(self) -> None:
        """Another has begun."""

    async def drain(self) -> None:
        """Finishes what is under way, before a close."""

    def ended(self, error: MuxlineError | None) -> None:
        """None follows. There is no error if our own user has closed it."""


class Link:
    session: Session

    def __init__(self, settings: Settings, meta: object, host: Host) -> None:
        self.loop = asyncio.get_running_loop()
        self.settings, self.limits, self.meta, self.host = settings, settings.limits, meta, host
        self.carrier: Carrier | None = None
        self.on_arrival: Callable[[Exchange], None] = lambda message: None
        self.services: list[Service] = []
        self.listeners: dict[str, dict[object, Callable[..., Any]]] = {}
        # Each is called once, just before the next flush.
        self.before_flush: list[Callable[[], None]] = []
        self.flushed = Signal()
        self._ended = Signal()
        self.leaving = self.over = self.closed = False
        # Whether it is the end of the program that closes it, which may have failed.
        self.exiting = False
        self.error: MuxlineError | None = None
        self._route = self._attempt = 0
        self._key: str | None = None
        # Whether a flush is under way or due, so that none needs to be asked for.
        self.flushing = False
        self._ack_waits = self._spoke = False
        self.breath_due = self._down_since = 0.0
        self._progress = -1
        self._tasks: set[asyncio.Task[Any]] = set()
        self._keeper: asyncio.Task[None] | None = None

    async def open(self) -> None:
        began = self.loop.time()
        while True:
            try:
                await self._begin()
                self._keeper = self.spawn(self._keep())
                return
            except MuxlineError as error:
                passing = error.code in ("CONNECTION_FAILED", "LIMIT_EXCEEDED")
                if not (passing and self.settings.retry):
                    raise anew(error) from error.__cause__
            await self._back_off(began)

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = self.loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def emit(self, event: str, *args: object) -> None:
        for listener in list(self.listeners.get(event, {}).values()):
            self.spawn(reporting(listener, *args))

    async def breathe(self) -> None:
        """A loop that never has to wait must still let control messages through."""
        if monotonic() > self.breath_due:
            await asyncio.sleep(0)
            self.breath_due = monotonic() + _BREATH_SECONDS

    def report(self, name: str, **fields: object) -> None:
        """Tells the hub something that matters no more once the session is over."""
        with suppress(MuxlineError):
            self.session.send(name, to_json(fields, "A report"), b"")

    def wake(self) -> None:
        if not self.flushing:
            self.flushing = True
            self.loop.call_soon(self.flush)

    def flush(self) -> None:
        self.flushing = True
        session, carrier = self.session, self.carrier
        while self.before_flush:
            self.before_flush.pop()()
        if carrier:
            while batch := session.next_batch(self.loop.time(), carrier.has_room):
                carrier.write(batch)
                self._spoke = True
            if session.owes and not self._ack_waits:
                self._ack_waits, self._spoke = True, False
                self.loop.call_later(_DELAYED_ACK_SECONDS, self._acknowledge)
        self.flushing = False
        self.flushed.fire()

    def destroy(self, error: MuxlineError | None) -> None:
        if not self.over:
            self.over, self.error = True, error
            self.session.destroy(error)
            self.flush()
            if self._keeper and not self.carrier:
                # It may be waiting for a server that is not there.
                self.loop.call_soon(self._keeper.cancel)

    async def close(self, timeout: float | None) -> None:
        seconds = self.settings.close_timeout if timeout is None else check_seconds(timeout)
        if not (self.leaving or self.over):
            self.leaving = True
            self.spawn(self._leave(seconds))
        handler = handling.get()
        if handler is None or handler.done():
            try:
                await self.wait_closed()
            except asyncio.CancelledError:
                self.destroy(MuxlineError("CONNECTION_LOST", "its close was interrupted"))
                raise

    async def wait_closed(self) -> MuxlineError | None:
        await self._ended.until(lambda: self.closed)
        return self.error

    async def _leave(self, seconds: float) -> None:
        session = self.session

        def settled() -> bool:
            # With the link down, a resume is worth waiting for only if a message is pending.
            return session.idle if self.carrier else not session.pending

        async def drain() -> None:
            for service in reversed(self.services):
                await service.drain()
            # The last replies may still be in their batch, which a closing session would refuse.
            self.flush()
            if not session.over:
                session.close()
            await self.flushed.until(lambda: session.over or settled())

        try:
            await within(seconds, "the close", drain)
        except MuxlineError:
            log.warning("A close has given up what was still under way after %g s", seconds)
        self.destroy(None)

    def _acknowledge(self) -> None:
        """What has become owed since we last spoke gets one more wait, and so two at most."""
        self._ack_waits = False
        self.session.due |= not self._spoke
        self.flush()

    def _receive(self, chunks: list[Any]) -> None:
        session, waking = self.session, self.flushing
        session.heard = self.flushing = True
        try:
            now = self.loop.time()
            for chunk in chunks:
                session.receive(chunk, now)
            unread = self.carrier.transport.get_write_buffer_size() if self.carrier else 0
            if max(unread, session.sent - session.acknowledged) > MAX_UNACKNOWLEDGED_BYTES:
                raise MuxlineError("LIMIT_EXCEEDED", "The other side has left too much unread")
        except MuxlineError as error:
            self.destroy(error)
        if not waking:
            self.flush()

    def _attach(self, carrier: Carrier) -> None:
        self.carrier, carrier.on_data, carrier.on_room = carrier, self._receive, self.wake
        self._receive([carrier.early])

    async def _begin(self) -> None:
        """A new session, with the first of the addresses that answers."""
        settings = self.settings
        for left in reversed(range(len(settings.routes))):
            try:
                carrier, hello = await greet(
                    settings, self._route, self.meta, settings.handshake_timeout
                )
                break
            except MuxlineError as error:
                self._route += 1
                if left == 0 or is_final(error):
                    raise
        try:
            theirs, place = limits_in(hello), optional(hello, "session", dict)
            self._key = required(place, "key", str) if place else None
        except MuxlineError as error:
            carrier.abort()
            raise malformed(f"its hello is not valid: {error.message}") from None
        self._attempt, self._progress = 0, -1
        self.session = Session(
            settings.framing, settings.chunk_size, self.limits, theirs, self.wake, self.on_arrival
        )
        self._attach(carrier)

    async def _back_off(self, since: float) -> None:
        """Jitter spreads out the clients that one cut has hit."""
        await asyncio.sleep(min(0.1 + self.loop.time() - since, 2) * random.uniform(0.5, 1))

    async def _keep(self) -> None:
        """Runs from the first session's start to the last one's end."""
        try:
            while True:
                session = self.session
                cut = await self._keep_session(session)
                error = session.error or MuxlineError("CLOSED", "The connection is closed")
                await self._hang_up()
                again = self.settings.rejoin and (cut or session.heard_closing)
                if self.over or self.leaving or not again:
                    break
                why = f"The session is lost, and the next has yet to begin: {error.message}"
                session.refusal = MuxlineError("CONNECTION_LOST", why)
                for service in self.services:
                    service.lost(error)
                await self._rejoin()
                self.spawn(self._restore(error))
        except MuxlineError as error:
            self.error = error
        finally:
            # It is also canceled when its event loop ends, and the server should then not wait.
            self.over, self.error = True, self.error or self.session.error
            self.session.destroy(MuxlineError("CONNECTION_LOST", "its event loop has ended"))
            self.flush()
            ending = self.error or MuxlineError("CLOSED", "The connection is closed")
            for service in self.services:
                service.lost(ending)
                service.ended(None if self.leaving and not self.error else ending)
            await self._hang_up()
            self.closed = True
            self._ended.fire()
            self.flushed.fire()

    async def _hang_up(self) -> None:
        self.flush()
        carrier, self.carrier = self.carrier, None
        if carrier:
            await carrier.close()

    async def _keep_session(self, session: Session) -> bool:
        """Returns whether it ended because its link was lost."""
        while carrier := self.carrier:
            why = await self._watch(session, carrier)
            if session.over:
                break
            self.carrier = None
            carrier.abort()
            self.flushed.fire()
            lost = MuxlineError("CONNECTION_LOST", f"The connection was lost: {why}")
            try:
                if self._key is None:
                    raise lost
                self.emit("disconnect", lost)
                await self._resume(session)
                self.emit("resume")
            except MuxlineError as error:
                more = "" if error is lost else f". {error.message}"
                session.destroy(MuxlineError("CONNECTION_LOST", lost.message + more), goodbye=False)
                return True
        return False

    async def _watch(self, session: Session, carrier: Carrier) -> str:
        """Beats until the session or its carrier ends."""
        timer: asyncio.TimerHandle

        def beat() -> None:
            nonlocal timer
            timer = self.loop.call_later(self.settings.heartbeat, beat)
            if not session.beat():
                carrier.connection_lost(MuxlineError("TIMEOUT", "the other side fell silent"))

        ended = Signal()
        carrier.on_lost = session.on_over = ended.fire
        timer = self.loop.call_later(self.settings.heartbeat, beat)
        try:
            await ended.until(lambda: session.over or carrier.lost)
        finally:
            timer.cancel()
        return carrier.lost or ""

    async def _resume(self, session: Session) -> None:
        settings, now = self.settings, self.loop.time
        why = "it is cut again each time"
        # A link that comes back and carries nothing does not renew the window.
        if session.received + session.acknowledged > self._progress:
            self._down_since = now()
        else:
            await self._back_off(self._down_since)
        while (down := now() - self._down_since) < settings.resume_window:
            self._attempt += 1
            # Another hub of a group says that it has no such session, which ends the wait.
            self._route += down >= _FAIL_OVER_SECONDS
            place = {"key": self._key, "received": session.received, "attempt": self._attempt}
            seconds = min(settings.handshake_timeout, 2 + down, settings.resume_window - down)
            try:
                carrier, hello = await greet(settings, self._route, self.meta, seconds, place)
            except MuxlineError as error:
                if is_final(error):
                    raise
                why = error.message
                await self._back_off(self._down_since)
                continue
            try:
                theirs = required(hello, "session", dict)
                if theirs.get("key") != self._key:
                    raise malformed("it resumed another session")
                for batch in session.resume(required(theirs, "received", int)):
                    carrier.write(batch)
            except MuxlineError:
                carrier.abort()
                raise
            self._progress = session.received + session.acknowledged
            return self._attach(carrier)
        late = f"It did not come back within {settings.resume_window:g} s: {why}"
        raise MuxlineError("CONNECTION_LOST", late)

    async def _rejoin(self) -> None:
        since, window = self.loop.time(), self.settings.rejoin_window
        while True:
            await self._back_off(since)
            try:
                return await self._begin()
            except MuxlineError as error:
                if is_final(error):
                    raise anew(error) from None
                if self.loop.time() - since >= window:
                    why = f"The server did not come back within {window:g} s: {describe(error)}"
                    raise MuxlineError("CONNECTION_LOST", why) from None

    async def _restore(self, gap: MuxlineError) -> None:
        session = self.session
        await asyncio.gather(*(service.restore() for service in self.services))
        if not (session.over or self.leaving):
            self.emit("rejoin", gap)


async def restoring(
    work: Coroutine[Any, Any, object], fail: Callable[[MuxlineError], None]
) -> None:
    """If the new session is lost too, the next rejoin tries again."""
    try:
        await work
    except MuxlineError as error:
        if error.code not in ENDINGS:
            fail(error)
