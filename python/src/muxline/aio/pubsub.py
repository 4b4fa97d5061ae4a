"""Subscriptions and publishers. docs/protocol.md gives the order in which they speak."""

from __future__ import annotations

import asyncio
import math
from collections import deque
from collections.abc import AsyncGenerator, Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Literal

from .._core.errors import MuxlineError, anew, invalid
from .._core.exchange import Exchange
from .._core.limits import MiB
from .._core.outbox import OVERHEAD_BYTES
from .._core.records import PREFIX, read_records, record
from .._core.values import (
    Payload,
    check_choice,
    check_count,
    check_name,
    check_size,
    failure_in,
    from_json,
    meta_json,
    optional,
    payload_of,
    required,
)
from .calls import Calls
from .handlers import Collector, Handlers
from .link import Link, Service, restoring
from .messages import Batcher, Identity, Message
from .running import Signal, log, reporting, within

if TYPE_CHECKING:
    from typing_extensions import Self

Overflow = Literal["wait", "latest"]
BUFFER_BYTES = 4 * MiB
_MESSAGE, _RETAIN, _END = 1, 2, 3
_BATCH_BYTES = 16384 - 64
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


class Publisher:
    """Sends messages to one topic, in order. Its subscribers learn of its end."""

    def __init__(self, owner: PubSub, id: int, topic: str, retain: bool, buffer_bytes: int) -> None:
        self.topic = topic
        self._owner, self._id, self._retain, self._room = owner, id, retain, buffer_bytes
        self._batcher = Batcher(owner.link, _BATCH_BYTES, self._advance)
        self._waiting: deque[bytes] = deque()
        self._count = 0
        self._ending = self._ended = self._in_with = False
        self._error: MuxlineError | None = None
        self._changed = Signal()

    async def send(
        self, payload: Payload, *, meta: object = None, retain: bool | None = None
    ) -> None:
        """Returns once the message is buffered, which takes longer while a subscriber is behind."""
        fields = self._owner.checked(payload, meta)
        await self._owner.link.breathe()
        if self._waiting:
            await self._changed.until(lambda: not self._waiting)
        if self._error or self._ending:
            ended = MuxlineError("CLOSED", f'The publisher of "{self.topic}" has ended')
            raise anew(self._error or ended)
        kind = _RETAIN if (self._retain if retain is None else retain) else _MESSAGE
        self._batcher.add(kind, self._count % 2**32, b"", *fields)
        self._count += 1

    async def end(self) -> None:
        """Returns when every subscriber has received all messages, or has been cut off."""
        if not self._ending:
            self._ending = True
            self._batcher.flush()
            self._advance(record(_END, self._count % 2**32, b"", b"", b""))
        await self._changed.until(lambda: self._ended or self._error)
        if self._error:
            raise anew(self._error)

    async def __aenter__(self) -> Self:
        self._in_with = True
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        """After an exception, its subscribers fail with PEER_LOST."""
        if error:
            self._abandon()
        else:
            await self.end()

    def _abandon(self) -> None:
        self._batcher.flush()
        self._fail(MuxlineError("CANCELED", "The publisher has failed"))

    async def _drain(self) -> None:
        """A close ends it, unless that could pass off half of its messages as all."""
        if self._owner.link.exiting and not self._ending:
            self._abandon()
        elif self._in_with:
            await self._changed.until(lambda: self._ended or self._error)
        else:
            await self.end()

    def _took(self, size: int) -> None:
        self._room += size
        self._advance()

    def _advance(self, batch: bytes = b"") -> None:
        waiting = self._waiting
        if batch and not self._error:
            waiting.append(batch)
        while waiting and (self._room > 0 or waiting[0][0] == _END):
            batch = waiting.popleft()
            self._room -= len(batch) + OVERHEAD_BYTES
            try:
                sent = self._owner.link.session.send(f"muxline/pubsub/send/{self._id}", b"", batch)
                sent.on_settled = self._confirm if batch[0] == _END else self._fail
            except MuxlineError as error:
                self._fail(error)
        self._changed.fire()

    def _confirm(self, error: MuxlineError | None) -> None:
        self._fail(error)
        self._ended = True
        self._owner.publishers.pop(self._id, None)
        self._changed.fire()

    def _fail(self, error: MuxlineError | None) -> None:
        if error and self._owner.publishers.pop(self._id, None):
            self._error = error
            self._waiting.clear()
            self._owner.link.report("muxline/pubsub/abandon", id=self._id)
            self._changed.fire()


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


class PubSub(Service):
    def __init__(self, link: Link, handlers: Handlers, calls: Calls) -> None:
        self.link, self.handlers, self.calls = link, handlers, calls
        self.subscriptions: set[Subscription] = set()
        self.publishers: dict[int, Publisher] = {}
        self._id = 0
        handlers.set("muxline/pubsub/took", Collector(self._took))
        link.services.append(self)

    async def subscribe(
        self,
        topic: str,
        overflow: Overflow = "wait",
        buffer_bytes: int = BUFFER_BYTES,
        most: int | None = None,
        **fields: object,
    ) -> Subscription:
        if most is not None and overflow != "latest":
            raise invalid('buffer_messages needs overflow="latest"')
        self._id += 1
        fields.update(
            id=self._id,
            topic=check_name(topic, "A topic"),
            overflow=check_choice(overflow, "overflow", ("wait", "latest")),
            bufferBytes=check_count(buffer_bytes, "buffer_bytes", 1, 64 * MiB),
        )
        kept = math.inf if most is None else check_count(most, "buffer_messages", 1)
        subscription = Subscription(self, fields, kept)
        self.subscriptions.add(subscription)
        try:
            await subscription._subscribe()
        except BaseException:
            subscription._leave()
            raise
        return subscription

    async def await_publisher(self, subscription: Subscription, timeout: float | None) -> None:
        def ask() -> Any:
            id = subscription._fields["id"]
            return self.calls.ask("pubsub/await-publisher", bool, b"", True, id=id)

        try:
            await within(timeout, f'a publisher of "{_checked_topic(subscription.topic)}"', ask)
        except BaseException:
            subscription._leave()
            raise

    async def publisher(
        self,
        topic: str,
        subscribers: int,
        exclusive: bool,
        retain: bool,
        room: int,
        timeout: float | None,
    ) -> Publisher:
        self._id = id = self._id + 1
        fields = {
            "id": id,
            "topic": _checked_topic(topic),
            "subscribers": check_count(subscribers, "wait_for_subscribers"),
            "bufferBytes": check_count(room, "buffer_bytes", 1, 64 * MiB),
        }
        name = "pubsub/open-alone" if exclusive else "pubsub/open"
        what = f'{subscribers} subscriber(s) of "{topic}"' if subscribers else "the hub"
        try:
            await within(timeout, what, lambda: self.calls.tell(name, **fields))
        except BaseException:
            # The hub may have opened it just as we gave up.
            self.link.report("muxline/pubsub/abandon", id=id)
            raise
        self.publishers[id] = publisher = Publisher(self, id, topic, retain, room)
        return publisher

    async def publish(self, topic: str, payload: Payload, meta: object, retain: bool) -> None:
        batch = record(_RETAIN if retain else _MESSAGE, 0, b"", *self.checked(payload, meta))
        await self.calls.ask("pubsub/publish", bool, batch, topic=_checked_topic(topic))

    def checked(self, payload: Payload, meta: object) -> tuple[bytes, bytes]:
        text, whole = meta_json(meta), payload_of(payload)
        check_size(PREFIX.size + len(text) + len(whole), self.link.limits.max_message_bytes)
        return text, whole

    def lost(self, error: MuxlineError) -> None:
        for publisher in list(self.publishers.values()):
            publisher._fail(error)

    async def restore(self) -> None:
        for each in self.subscriptions:
            each.gaps += 1
        await asyncio.gather(
            *(restoring(each._subscribe(), each._end) for each in self.subscriptions)
        )

    async def drain(self) -> None:
        """Subscriptions go first: a publisher's end may wait for one of ours that nobody reads."""
        for subscription in list(self.subscriptions):
            subscription._leave()
        for publisher in list(self.publishers.values()):
            with suppress(MuxlineError):
                await publisher._drain()

    def ended(self, error: MuxlineError | None) -> None:
        for subscription in list(self.subscriptions):
            subscription._end(error)

    def _took(self, payload: bytes, message: Exchange) -> None:
        fields = from_json(message.meta, "A report")
        if publisher := self.publishers.get(required(fields, "id", int)):
            publisher._took(required(fields, "bytes", int))


def _checked_topic(topic: str) -> str:
    if "*" in check_name(topic, "A topic"):
        raise invalid(f'Nobody can publish to "{topic}": only a subscription may have a *')
    return topic
