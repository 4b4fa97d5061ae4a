"""Opens and keeps subscriptions and publishers. docs/protocol.md gives their messages' order."""

from __future__ import annotations

import asyncio
import math
from contextlib import suppress
from typing import Any, Literal

from .._core.errors import MuxlineError, invalid
from .._core.exchange import Exchange
from .._core.limits import MiB
from .._core.records import PREFIX, record
from .._core.values import (
    Payload,
    check_choice,
    check_count,
    check_name,
    check_size,
    from_json,
    meta_json,
    payload_of,
    required,
)
from .calls import Calls
from .handlers import Collector, Handlers
from .link import Link, Service, restoring
from .publisher import MESSAGE, RETAIN, Publisher
from .running import within
from .subscription import Subscription

Overflow = Literal["wait", "latest"]
BUFFER_BYTES = 4 * MiB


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
        batch = record(RETAIN if retain else MESSAGE, 0, b"", *self.checked(payload, meta))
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
