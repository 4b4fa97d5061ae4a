"""What becomes of the other side's messages."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any

from .._core.errors import MuxlineError, handler_failure, invalid
from .._core.exchange import DUPLEX, ORDERED, Exchange, Stream
from .._core.values import check_size, from_json
from .link import Link
from .running import Signal, handling, outcome
from .streams import Duplex, Reader, drain_into, reader_of

# A message with no handler waits this long after a connect, for handlers that are about to be set.
_EARLY_SECONDS = 1


class Incoming:
    """About a message that a handler is given."""

    def __init__(self, message: Exchange, stream: Any = None) -> None:
        self.name = message.name.removeprefix("muxline/call/")
        self.meta = from_json(message.meta, "The meta")
        # For a handler that reads the message as it arrives.
        self.stream = stream
        self._message = message

    @property
    def canceled(self) -> bool:
        """Whether the sender has given up or is gone."""
        return self._message.error is not None


class Collector:
    """A handler that is called with each whole message, in the order sent."""

    def __init__(
        self,
        take: Callable[[bytes, Exchange], Any],
        hurry: bool = True,
        serial: bool = False,
        once: bool = False,
    ) -> None:
        """Unless `hurry`, results wait for other traffic. If `serial`, no two calls overlap."""
        self.take, self.hurry, self.serial, self.once = take, hurry, serial, once
        self.line: deque[Exchange] = deque()
        self.busy = False


def text_of(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        raise invalid("The message is not UTF-8 text") from None


class Handlers:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._handlers: dict[str, Collector | Callable[[Exchange], None]] = {}
        self._early: list[Exchange] | None = []
        # Large messages in collectors and their callbacks, oldest first, with the bytes of each.
        self._collected: dict[Exchange, int] = {}
        self._collected_bytes = 0
        self._room = Signal()
        link.on_arrival = self._arrive

    def connected(self) -> None:
        self._link.loop.call_later(_EARLY_SECONDS, self._release_early, None)

    def set(self, name: str, handler: Collector | Callable[[Exchange], None]) -> None:
        self._handlers[name] = handler
        self._release_early([])

    def remove(self, name: str) -> None:
        self._handlers.pop(name, None)

    def streaming(
        self, handler: Callable[..., Any], once: bool = False
    ) -> Callable[[Exchange], None]:
        """The handler reads `incoming.stream`, or returns a file for it."""

        async def run(message: Exchange) -> None:
            if message.error:
                return
            duplex = Duplex(self._link, message) if isinstance(message, Stream) else None
            reader = Reader(duplex._take) if duplex else reader_of(message.payload or b"")
            file = await outcome(handler(Incoming(message, self._link.host.show(reader))))
            if hasattr(file, "write"):
                try:
                    await drain_into(file, reader)
                finally:
                    if hasattr(file, "close") and not once:
                        await outcome(self._link.host.call(file.close))
            if duplex:
                await duplex._skip()

        def start(message: Exchange) -> None:
            self._check_kind(message, duplex=False)
            if once:
                self.remove(message.name)
            self._settle_after(message, run(message))

        return start

    def duplex(self, handler: Callable[..., Any]) -> Callable[[Exchange], None]:
        async def run(message: Exchange, duplex: Duplex) -> None:
            await outcome(handler(duplex, Incoming(message)))
            await duplex.close()

        def start(message: Exchange) -> None:
            self._check_kind(message, duplex=True)
            assert isinstance(message, Stream)
            self._settle_after(message, run(message, Duplex(self._link, message)))

        return start

    def reader_of(self, message: Exchange) -> Reader:
        if isinstance(message, Stream):
            return Reader(Duplex(self._link, message)._take)
        return reader_of(message.payload or b"")

    def _release_early(self, further: list[Exchange] | None) -> None:
        if self._early is not None:
            early, self._early = self._early, further
            for message in early:
                if not message.settled:
                    self._arrive(message)

    def _arrive(self, message: Exchange) -> None:
        handler = self._handlers.get(message.name)
        try:
            if isinstance(handler, Collector):
                self._collect(message, handler)
            elif handler:
                handler(message)
            elif self._early is not None:
                self._early.append(message)
            else:
                raise MuxlineError("NO_HANDLER", f'There is no handler "{message.name}"')
        except MuxlineError as error:
            message.session.abort(message, error)

    def _check_kind(self, message: Exchange, duplex: bool) -> None:
        if (message.kind == DUPLEX) != duplex:
            takes = "only duplex streams" if duplex else "no duplex stream"
            raise MuxlineError("NO_HANDLER", f'Handler "{message.name}" takes {takes}')

    def _collect(self, message: Exchange, collector: Collector) -> None:
        if isinstance(message, Stream):
            self._check_kind(message, duplex=False)
            check_size(message.size or 0, self._link.limits.max_message_bytes)
            self._collected[message] = 0
            self._link.spawn(self._gather(message, collector))
        if collector.once:
            self.remove(message.name)
        if message.kind == ORDERED:
            collector.line.append(message)
            self._advance(collector)

    async def _gather(self, stream: Stream, collector: Collector) -> None:
        limits, collected, duplex = self._link.limits, self._collected, Duplex(self._link, stream)
        stream.on_settled = lambda error: self._room.fire()
        parts = []

        def has_room() -> bool:
            # The oldest always goes on, so the budget cannot fill with halves.
            under = self._collected_bytes <= limits.max_collected_bytes
            return under or stream.settled or next(iter(collected)) is stream

        try:
            async for chunk in duplex:
                parts.append(chunk)
                collected[stream] += len(chunk)
                self._collected_bytes += len(chunk)
                check_size(collected[stream], limits.max_message_bytes)
                await self._room.until(has_room)
            stream.payload, parts = b"".join(parts), []
            if stream.kind != ORDERED:
                collector.line.append(stream)
            self._advance(collector)
            await duplex._changed.until(lambda: stream.settled)
        except MuxlineError as error:
            stream.session.abort(stream, error)
            self._advance(collector)
        finally:
            self._collected_bytes -= collected.pop(stream)
            self._room.fire()

    def _advance(self, collector: Collector) -> None:
        line = collector.line
        while line and not collector.busy and (line[0].settled or line[0].payload is not None):
            message = line.popleft()
            if message.payload is None:
                continue
            try:
                result = collector.take(message.payload, message)
            except Exception as error:
                message.session.abort(message, handler_failure(message.name, error))
                continue
            if not hasattr(result, "__await__"):
                message.session.accept(message, collector.hurry)
                continue
            task = self._settle_after(message, result)
            if collector.serial:
                collector.busy = True
                task.add_done_callback(lambda _: self._go_on(collector))

    def _go_on(self, collector: Collector) -> None:
        collector.busy = False
        self._advance(collector)

    def _settle_after(self, message: Exchange, work: Awaitable[object]) -> asyncio.Task[None]:
        async def run() -> None:
            task = asyncio.current_task()
            handling.set(task)
            if task and not self._link.host.threaded:
                message.on_settled = lambda error: task.cancel()
            try:
                await work
                message.on_settled = None
                message.session.accept(message)
            except (Exception, asyncio.CancelledError) as error:
                message.on_settled = None
                name = message.name.removeprefix("muxline/call/")
                message.session.abort(message, handler_failure(name, error))

        return self._link.spawn(run())
