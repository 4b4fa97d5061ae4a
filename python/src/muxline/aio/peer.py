from __future__ import annotations

from collections.abc import AsyncGenerator, Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._core.errors import ENDINGS, MuxlineError
from .._core.exchange import Exchange
from .._core.records import read_records
from .._core.values import Payload, check_name, check_seconds, read_as, to_json
from .apps import Apps
from .control import Bus, Control
from .data import Data
from .dispatcher import Connection, Dispatcher
from .files import Files
from .handlers import Collector
from .link import Link
from .messages import Batcher, Identity, Message, Target, selector_of
from .options import Options, access
from .publisher import Publisher
from .pubsub import BUFFER_BYTES, Overflow, PubSub
from .requests import ASK, CANCEL, RECORDS, Requester
from .responders import Responder, Responders
from .running import Host
from .streams import Source
from .subscription import Subscription

if TYPE_CHECKING:
    from typing_extensions import Unpack

# Half of a small message, so that a batch goes past the pacer and the next hop can start early.
_BATCH_BYTES = 8192


@dataclass(frozen=True)
class About:
    version: str
    # Whether the hub serves any.
    files: bool
    you: Identity
    scopes: list[str]


class Peer(Connection):
    """A hub's client."""

    def __init__(self, link: Link, introduction: dict[str, object]) -> None:
        super().__init__(link)
        self.dispatcher = dispatcher = Dispatcher(link)
        handlers, calls = dispatcher._handlers, dispatcher._calls
        records = Batcher(link, _BATCH_BYTES, self._send_records)
        # A close drains them in the reverse order: a responder may still use the others.
        self._pubsub = PubSub(link, handlers, calls)
        self._requester = Requester(link, handlers, records)
        self._responders = Responders(link, handlers, calls, records)
        self._introduction = introduction
        self.files = Files(dispatcher)
        self.apps = Apps(dispatcher)
        self.control = Control(self._pubsub, introduction)
        self.bus = Bus(self._pubsub)
        self.data = Data(dispatcher)
        handlers.set(RECORDS, Collector(self._take_records, hurry=False))

    @property
    def name(self) -> str:
        return str(self._introduction.get("name", ""))

    async def about(self) -> About:
        """The hub's version, and who this peer is there."""
        return read_as(About, await self.dispatcher._calls.ask("about", lambda said: said))

    async def ping(self) -> float:
        """The seconds of one round trip."""
        began = self._link.loop.time()
        await self.dispatcher.send_bytes("muxline/ping", b"")
        return self._link.loop.time() - began

    async def respond(
        self,
        name: str,
        handler: Callable[[Message], object],
        *,
        concurrency: int | None = None,
        exclusive: bool = False,
    ) -> Responder:
        """Replies to each request with what `handler` returns: text, bytes, nothing, a file or a
        `Reply`; or many of those, from a generator or a list."""
        adopted = self._link.host.adopt(handler)
        return await self._responders.respond(name, adopted, concurrency, exclusive)

    async def handle(
        self,
        name: str,
        handler: Callable[..., object],
        *,
        concurrency: int | None = None,
        exclusive: bool = False,
    ) -> Responder:
        """Answers each `call` with what `handler(args, request)` returns."""
        adopted = self._link.host.adopt(handler, 2)

        async def later(result: Any) -> bytes:
            return to_json(await result, "Its result")

        def answer(request: Message) -> Any:
            result = adopted(request.json(), request)
            return later(result) if hasattr(result, "__await__") else to_json(result, "Its result")

        return await self._responders.respond(name, answer, concurrency, exclusive)

    async def request(
        self,
        name: str,
        payload: Source = b"",
        *,
        meta: object = None,
        to: Target | None = None,
        wait: bool = False,
        timeout: float | None = 60,
    ) -> Message:
        """The reply, or the first of many. With `wait`, it waits for a responder to appear."""
        return await self._requester.request(name, payload, meta, to, wait, timeout)

    def request_many(
        self,
        name: str,
        payload: Source = b"",
        *,
        meta: object = None,
        to: Target | None = None,
        wait: bool = False,
        timeout: float | None = 60,
    ) -> AsyncGenerator[Message, None]:
        """All replies. The request goes when the loop begins, and leaving the loop cancels it."""
        return self._requester.request_many(name, payload, meta, to, wait, timeout)

    async def call(
        self,
        name: str,
        args: object = None,
        *,
        meta: object = None,
        to: Target | None = None,
        wait: bool = False,
        timeout: float | None = 60,
    ) -> Any:
        """As `request`, with JSON values both ways."""
        payload = b"" if args is None else to_json(args, "The arguments")
        return (await self._requester.request(name, payload, meta, to, wait, timeout)).json()

    async def subscribe(
        self,
        topic: str,
        *,
        from_: Target | None = None,
        lasting: bool = False,
        overflow: Overflow = "wait",
        buffer_bytes: int = BUFFER_BYTES,
        buffer_messages: int | None = None,
        wait_for_publisher: bool = False,
        timeout: float | None = 60,
    ) -> Subscription:
        """Nothing published after it returns is missed. In the topic, * stands for any text."""
        check_seconds(timeout)
        fields = {"from": selector_of(from_), "lasting": bool(lasting) or None}
        subscription = await self._pubsub.subscribe(
            topic, overflow, buffer_bytes, buffer_messages, **fields
        )
        if wait_for_publisher:
            await self._pubsub.await_publisher(subscription, timeout)
        return subscription

    async def publisher(
        self,
        topic: str,
        *,
        wait_for_subscribers: int = 0,
        exclusive: bool = False,
        retain: bool = False,
        buffer_bytes: int = BUFFER_BYTES,
        timeout: float | None = 60,
    ) -> Publisher:
        return await self._pubsub.publisher(
            topic, wait_for_subscribers, exclusive, retain, buffer_bytes, timeout
        )

    async def publish(
        self, topic: str, payload: Payload, *, meta: object = None, retain: bool = False
    ) -> None:
        """One message, without a publisher. Returns when the hub has passed it on."""
        await self._pubsub.publish(topic, payload, meta, retain)

    def _send_records(self, batch: bytes) -> None:
        """Records that are lost would leave requests hanging, so the session goes with them."""

        def check(error: MuxlineError | None) -> None:
            if error and error.code not in ENDINGS:
                self._link.destroy(error)

        try:
            self._link.session.send(RECORDS, b"", batch).on_settled = check
        except MuxlineError as error:
            check(error)

    def _take_records(self, batch: bytes, message: Exchange) -> None:
        for record in read_records(batch):
            side = self._responders if record[0] in (ASK, CANCEL) else self._requester
            side.on_record(record)


async def open_peer(
    url: str | list[str] | None, name: str | None, options: Options, host: Host, **more: object
) -> Peer:
    settings, inherited = access(url, options)
    name = inherited if name is None else check_name(name, "A peer's name", 128)
    introduction = {"name": name, **more} if name else more
    peer = Peer(Link(settings, introduction, host), introduction)
    await peer._link.open()
    peer.dispatcher._handlers.connected()
    return peer


async def join(
    url: str | list[str] | None = None, *, name: str | None = None, **options: Unpack[Options]
) -> Peer:
    """Connects to a hub: by default the one in the environment, or that of `muxline login`."""
    return await open_peer(url, name, options, Host())
