"""The sending end of a topic."""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING

from .._core.errors import MuxlineError, anew
from .._core.outbox import OVERHEAD_BYTES
from .._core.records import record
from .._core.values import Payload
from .messages import Batcher
from .running import Signal

if TYPE_CHECKING:
    from typing_extensions import Self

    from .pubsub import PubSub

MESSAGE, RETAIN, END = 1, 2, 3
_BATCH_BYTES = 16384 - 64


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
        kind = RETAIN if (self._retain if retain is None else retain) else MESSAGE
        self._batcher.add(kind, self._count % 2**32, b"", *fields)
        self._count += 1

    async def end(self) -> None:
        """Returns when every subscriber has received all messages, or has been cut off."""
        if not self._ending:
            self._ending = True
            self._batcher.flush()
            self._advance(record(END, self._count % 2**32, b"", b"", b""))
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
        while waiting and (self._room > 0 or waiting[0][0] == END):
            batch = waiting.popleft()
            self._room -= len(batch) + OVERHEAD_BYTES
            try:
                sent = self._owner.link.session.send(f"muxline/pubsub/send/{self._id}", b"", batch)
                sent.on_settled = self._confirm if batch[0] == END else self._fail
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
