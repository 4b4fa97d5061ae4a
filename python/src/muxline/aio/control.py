"""Commands to peers by name, and JSON messages to everyone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._core.errors import invalid
from .._core.values import (
    Payload,
    check_name,
    check_type,
    from_json,
    meta_json,
    optional,
    payload_of,
    read_as,
    required,
    to_json,
)
from .messages import Identity, Message, Target, selector_of
from .pubsub import Overflow, PubSub
from .subscription import Listening, Subscription


@dataclass(frozen=True)
class PeerChange:
    # "join", "leave" or "rename".
    type: str
    peer: Identity
    old_name: str | None


class Command(Message):
    """It is only text until its receiver chooses to run it."""

    def __init__(self, control: Control, message: Message) -> None:
        super().__init__(message._host, message.bytes, message._meta, message.from_)
        self._control = control

    def reply(self, text: str, *, meta: object = None) -> Any:
        """Answers to its sender's `on_reply`. With muxline.aio, await it."""
        text = check_type(text, str, "A reply")
        return self._host.show(self._control._send("reply", None, text, self.from_, meta))


class Control:
    """Each `on_…` returns once nothing can be missed."""

    def __init__(self, pubsub: PubSub, introduction: dict[str, object]) -> None:
        self._pubsub, self._calls, self._introduction = pubsub, pubsub.calls, introduction

    async def peers(self) -> list[Identity]:
        """Those that have a name, this one included."""
        return read_as(list[Identity], await self._calls.ask("control/peers", lambda all: all))

    async def rename(self, name: str) -> None:
        """Changes this peer's name, which a rejoin keeps."""
        await self._calls.ask("control/rename", name=check_name(name, "A peer's name", 128))
        self._introduction["name"] = name

    async def send(self, text: str, *, to: Target | None = None, meta: object = None) -> int:
        """By default to everyone else. Returns how many peers it was passed on to."""
        return await self._send("send", None, check_type(text, str, "A command"), to, meta)

    async def send_message(
        self, type: str, payload: Payload = b"", *, to: Target | None = None, meta: object = None
    ) -> int:
        """As `send`, for a type of your own with any bytes."""
        return await self._send("send", check_name(type, "A type", 128), payload, to, meta)

    async def on_command(self, callback: Callable[[Command], object]) -> Listening:
        return await self._listen("command", callback, lambda message: Command(self, message))

    async def on_reply(self, callback: Callable[[Message], object]) -> Listening:
        """Hears the answers to our commands."""
        return await self._listen("reply", callback, lambda message: message)

    async def on_message(self, type: str, callback: Callable[[Message], object]) -> Listening:
        """Hears what others send with `send_message` and that type."""
        return await self._listen("message", callback, lambda message: message, type)

    async def on_peers(self, callback: Callable[[PeerChange], object]) -> Listening:
        """Hears of each join, leave and rename."""
        return await self._listen("peers", callback, lambda each: read_as(PeerChange, each.json()))

    async def _listen(
        self,
        channel: str,
        callback: Callable[..., object],
        read: Callable[[Message], object],
        topic: str | None = None,
    ) -> Listening:
        adopted = self._pubsub.link.host.adopt(callback)
        topic = channel if topic is None else topic
        subscription = await self._pubsub.subscribe(topic, channel=channel, own=False)
        return Listening(subscription, lambda message: adopted(read(message)))

    async def _send(
        self, verb: str, type: str | None, payload: Payload, to: Target | None, meta: object
    ) -> int:
        fields = {"type": type, "to": selector_of(to), "meta": meta_json(meta).decode() or None}
        whole = payload_of(payload)
        answer = await self._calls.ask(f"control/{verb}", lambda said: said, whole, **fields)
        return required(answer, "reached", int)


class Bus:
    """JSON objects to everyone, in one order for all."""

    def __init__(self, pubsub: PubSub) -> None:
        self._pubsub = pubsub

    async def send(self, message: dict[str, Any]) -> bool:
        """Returns False if the bus is paused, and has discarded it."""
        if not isinstance(message, dict):
            raise invalid('The message must be a dict, as in {"type": "subject"}')
        return bool(await self._pubsub.calls.ask("bus/send", bool, to_json(message, "The message")))

    async def subscribe(self, *, own: bool = True, overflow: Overflow = "wait") -> Subscription:
        """For a loop that reads at its own pace. With `own=False`, it leaves out this peer's."""
        return await self._pubsub.subscribe("bus", overflow, channel="bus", own=bool(own))

    async def on_message(
        self, callback: Callable[..., object], *, own: bool = True, overflow: Overflow = "wait"
    ) -> Listening:
        """Calls `callback(message, sender)` for each."""
        adopted = self._pubsub.link.host.adopt(callback, 2)
        subscription = await self.subscribe(own=own, overflow=overflow)
        return Listening(subscription, lambda message: adopted(message.json(), message.from_))

    async def get_last_message(self) -> tuple[int, dict[str, Any] | None]:
        """How many messages the bus has carried, and the last."""
        last = await self._pubsub.calls.ask("bus/last", lambda said: said)
        text = optional(last, "text", str) or ""
        return required(last, "count", int), from_json(text.encode(), "The last message")
