"""The reading end of a topic: as a loop, or as a callback."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, Callable
from typing import TYPE_CHECKING, Any

from .._core.errors import MuxlineError, anew
from .._core.exchange import Exchange
from .._core.outbox import OVERHEAD_BYTES
from .._core.records import read_records
from .._core.values import failure_in, from_json, optional, required
from .handlers import Collector
from .messages import Identity, Message
from .running import Signal, log, reporting, within

if TYPE_CHECKING:
    from typing_extensions import Self

    from .pubsub import PubSub

# How soon a reader that is behind tells the hub that it still reads.
_REPORT_SECONDS = 0.1


class Subscription:
    """Messages in the order that each publisher sent them. Leaving a loop over it closes it."""

    def __init__(self, owner: PubSub, fields: dict[str, Any], most: float) -> None:
        self.topic: str = fields["topic"]
        # Messages that overflow="latest" has dropped, and how often the peer has joined again.
        self.dropped = self.gaps = 0
        self._owner, self._fields, self._most = owner, fields, most
        self._latest = fields["overflow"] == "latest"
        # Each message's payload, meta, what its batch says, and the cost that it frees when read.
        self._unread: deque[tuple[bytes, bytes, tuple[Identity, str, bool], int]] = deque()
        self._bytes = self._stale_bytes = self._unreported = self._number = 0
        self._timer: asyncio.TimerHandle | None = None
        self._over = False
        self._error: MuxlineError | None = None
        self._changed = Signal()
        self._handler = f"muxline/pubsub/deliver/{fields['id']}"
        owner.handlers.set(self._handler, Collector(self._take))

    async def receive(self, timeout: float | None = 60) -> Message | None:
        """The next message, or None at the end. After a timeout, the subscription goes on."""
        await self._owner.link.breathe()
        while not (self._unread or self._over):
            await within(timeout, f'a message of "{self.topic}"', self._arrival)
        if not self._unread:
            if self._error:
                raise anew(self._error)
            return None
        payload, meta, (sender, topic, retained), freed = self._unread.popleft()
        self._bytes -= freed
        if not self._latest:
            # What an earlier session brought is not owed to this one.
            stale = min(freed, self._stale_bytes)
            self._stale_bytes -= stale
            self._report(freed - stale)
        message = Message(self._owner.link.host, payload, meta, sender)
        message.topic, message.retained = topic, retained
        return message

    async def __aiter__(self) -> AsyncGenerator[Message, None]:
        try:
            while message := await self.receive(None):
                yield message
        finally:
            await self.close()

    async def close(self) -> None:
        """Ends it at once, without what is unread."""
        self._unread.clear()
        self._leave()
        self._error = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        await self.close()

    async def _arrival(self) -> None:
        await self._changed.until(lambda: self._unread or self._over)

    async def _subscribe(self) -> None:
        self._number = self._unreported = 0
        self._stale_bytes = self._bytes
        await self._owner.calls.tell("pubsub/subscribe", **self._fields)

    def _leave(self) -> None:
        link = self._owner.link
        # A close does not wait for a link that is down just to say this.
        if not self._over and (link.carrier or not link.leaving):
            link.report("muxline/pubsub/unsubscribe", id=self._fields["id"])
        self._end(None)

    def _end(self, error: MuxlineError | None) -> None:
        if not self._over:
            self._over, self._error = True, error
            self._owner.handlers.remove(self._handler)
            self._owner.subscriptions.discard(self)
            self._changed.fire()

    def _take(self, batch: bytes, message: Exchange) -> None:
        fields = from_json(message.meta, "A delivery's meta")
        if (count := optional(fields, "end", int)) is not None:
            missing = MuxlineError("LIMIT_EXCEEDED", f'A message of "{self.topic}" was too large')
            error = None if count == self._number else missing
            return self._end(failure_in(fields["error"]) if "error" in fields else error)
        # If its number is wrong, one before it has failed, and the hub is about to say why.
        if required(fields, "number", int) != self._number or self._over:
            return
        sender, topic = required(fields, "from", Identity), required(fields, "topic", str)
        about = sender, topic, fields.get("retained") is True
        cost, unread = len(batch) + OVERHEAD_BYTES, self._unread
        *others, last = read_records(batch)
        unread.extend((each[4], each[3], about, 0) for each in others)
        unread.append((last[4], last[3], about, cost))
        self._number += 1
        self._bytes += cost
        self.dropped += optional(fields, "dropped", int) or 0
        self._changed.fire()
        if self._latest:
            most_bytes = max(cost, self._fields["bufferBytes"])
            while len(unread) > self._most or self._bytes > most_bytes:
                self._bytes -= unread.popleft()[3]
                self.dropped += 1
            self._report(cost)

    def _report(self, freed: int) -> None:
        step = self._fields["bufferBytes"] / 4
        self._unreported += freed
        if self._unreported >= step:
            self._send_report()
        elif self._bytes >= step and not (self._timer or self._latest):
            self._timer = self._owner.link.loop.call_later(_REPORT_SECONDS, self._send_report)

    def _send_report(self) -> None:
        if self._timer:
            self._timer.cancel()
        if not self._over:
            id = self._fields["id"]
            self._owner.link.report("muxline/pubsub/took", id=id, bytes=self._unreported)
        self._timer, self._unreported = None, 0


class Listening:
    """A callback that is being called, with one message at a time. A rejoin restores it."""

    def __init__(self, subscription: Subscription, take: Callable[[Message], object]) -> None:
        self._subscription = subscription
        self._task = subscription._owner.link.spawn(self._run(take))

    @property
    def dropped(self) -> int:
        """Messages that it has missed by being behind, where that is allowed."""
        return self._subscription.dropped

    async def close(self) -> None:
        await self._subscription.close()

    async def wait_closed(self) -> MuxlineError | None:
        """Returns when it is called no more: with an error, unless that was asked for."""
        return await asyncio.shield(self._task)

    async def _run(self, take: Callable[[Message], object]) -> MuxlineError | None:
        try:
            while message := await self._subscription.receive(None):
                await reporting(take, message)
        except MuxlineError as error:
            if not self._subscription._owner.link.over:
                log.error("A Muxline callback is called no more: %s", error)
            return error
        return None
