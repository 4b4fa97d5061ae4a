"""Messages that get an answer: users' calls, and those of the hub's services."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable
from typing import Any

from .._core.errors import ENDINGS, MuxlineError, anew, invalid, reason
from .._core.exchange import Exchange
from .._core.frames import MAX_TEXT_BYTES
from .._core.outbox import ANSWER, BYTES_ANSWER
from .._core.values import check_seconds, failure_in, from_json, meta_json, present, to_json
from .handlers import Collector, Handlers, Incoming
from .link import Link, Service
from .streams import canceled

CALL = "muxline/call/"
Read = Callable[[Any], Any]


async def delivered(message: Exchange) -> None:
    """Waits for a message's result. Giving up the wait cancels the message."""
    result = asyncio.get_running_loop().create_future()
    message.on_settled = lambda error: None if result.done() else result.set_result(None)
    try:
        await result
    except asyncio.CancelledError as error:
        message.session.abort(message, canceled(error))
        raise
    if message.error:
        raise anew(message.error)


class Calls(Service):
    def __init__(self, link: Link, handlers: Handlers) -> None:
        self.events: dict[str, Callable[[Any], object]] = {}
        self._link = link
        # By ticket: the answer, what checks it, and whether it may never come.
        self._pending: dict[int, tuple[asyncio.Future[Any], Read, bool]] = {}
        self._ticket = 0
        link.services.append(self)
        handlers.set(ANSWER, Collector(self._take_answers, hurry=False))
        handlers.set(BYTES_ANSWER, Collector(self._take_bytes))

    async def call(self, name: str, args: object, meta: object, timeout: float | None) -> Any:
        """A user's."""

        def read(value: Any) -> Any:
            return from_json(value, "The result") if isinstance(value, bytes) else value

        self._ticket += 1
        call = [self._ticket] if args is None else [self._ticket, args]
        payload, seconds = to_json(call, "The arguments"), check_seconds(timeout)
        return await self._send(
            CALL + name, meta_json(meta, MAX_TEXT_BYTES), payload, read, seconds
        )

    async def ask(
        self,
        name: str,
        read: Read = lambda value: None,
        payload: bytes = b"",
        open_ended: bool = False,
        /,
        **fields: object,
    ) -> Any:
        """A service's. `read` runs before any event that follows the answer."""
        self._ticket += 1
        meta = meta_json(present(**fields, ticket=self._ticket), MAX_TEXT_BYTES)
        return await self._send(f"muxline/{name}", meta, payload, read, math.inf, open_ended)

    async def tell(self, name: str, /, **fields: object) -> None:
        """A service's message that has a result and no answer."""
        meta = meta_json(present(**fields), MAX_TEXT_BYTES)
        await delivered(self._link.session.send(f"muxline/{name}", meta, b""))

    def collector(self, handler: Callable[..., Any]) -> Collector:
        """Takes users' calls."""

        def take(payload: bytes, message: Exchange) -> Any:
            call = from_json(payload, "A call")
            if not (isinstance(call, list) and call and type(call[0]) is int):
                raise invalid("A call must be the JSON [ticket, args]")
            result = handler(call[1] if len(call) > 1 else None, Incoming(message))

            async def later() -> None:
                _answer(message, call[0], await result)

            return later() if hasattr(result, "__await__") else _answer(message, call[0], result)

        return Collector(take)

    def lost(self, error: MuxlineError) -> None:
        for ticket in list(self._pending):
            self._fail(ticket, error)

    async def drain(self) -> None:
        for ticket, (_, _, open_ended) in list(self._pending.items()):
            if open_ended:
                self._fail(ticket, MuxlineError("CLOSED", "The peer is closing"))
        await self._link.flushed.until(lambda: not self._pending)

    async def _send(
        self,
        name: str,
        meta: bytes,
        payload: bytes,
        read: Read,
        seconds: float,
        open_ended: bool = False,
    ) -> Any:
        link, ticket = self._link, self._ticket
        message = link.session.send(name, meta, payload)
        answer = link.loop.create_future()
        self._pending[ticket] = (answer, read, open_ended)
        message.on_settled = lambda error: self._fail(ticket, error) if error else None

        def late() -> None:
            why = f'"{name.removeprefix(CALL)}" gave no answer in {seconds:g} s'
            self._fail(ticket, MuxlineError("TIMEOUT", why))

        timer = link.loop.call_later(seconds, late) if seconds < math.inf else None
        try:
            return await answer
        except BaseException as error:
            message.session.abort(message, canceled(error))
            raise
        finally:
            del self._pending[ticket]
            if timer:
                timer.cancel()
            if link.leaving:
                link.wake()

    def _fail(self, ticket: int, error: MuxlineError) -> None:
        if (call := self._pending.get(ticket)) and not call[0].done():
            call[0].set_exception(anew(error))

    def _take(self, ticket: object, value: object) -> None:
        if type(ticket) is int and (call := self._pending.get(ticket)) and not call[0].done():
            try:
                call[0].set_result(call[1](value))
            except MuxlineError as error:
                call[0].set_exception(error)

    def _take_bytes(self, payload: bytes, message: Exchange) -> None:
        self._take(from_json(message.meta, "An answer's meta")["ticket"], payload)

    def _take_answers(self, payload: bytes, message: Exchange) -> None:
        said = from_json(payload, "An answer")
        if isinstance(said, list):
            for ticket, value in zip(said[::2], said[1::2], strict=True):
                self._take(ticket, value)
        elif "event" in said:
            self.events.get(said["event"], lambda value: None)(said.get("value"))
        elif "error" in said:
            self._fail(said["ticket"], failure_in(said["error"]))
        else:
            self._take(said["ticket"], said.get("value"))


def _answer(call: Exchange, ticket: int, value: object) -> None:
    session, text = call.session, to_json(value, "Its result")

    def refused(error: MuxlineError | None) -> None:
        """An answer may be more than its caller takes, which fails that call alone."""
        if error and error.code not in ENDINGS and not session.over:
            failure = {"code": error.code, "message": reason(error)}
            session.send(ANSWER, b"", to_json({"ticket": ticket, "error": failure}, "A failure"))

    if len(text) > 4096:
        # Apart, so that it holds up no small answer.
        sent = session.send(BYTES_ANSWER, b'{"ticket":%d}' % ticket, text)
    else:
        sent = session.send(ANSWER, b"", b"[%d,%b]" % (ticket, text))
    sent.on_settled = refused
