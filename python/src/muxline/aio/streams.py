"""Bytes that come and go in pieces."""

from __future__ import annotations

import asyncio
import io
from collections.abc import AsyncGenerator, AsyncIterable, Awaitable, Callable, Iterable
from contextlib import aclosing
from typing import IO, TYPE_CHECKING, Any, TypeAlias

from .._core.errors import MuxlineError, anew, caused, describe, invalid, malformed
from .._core.exchange import Stream
from .._core.limits import MiB
from .._core.values import Payload, from_json, payload_of, to_json, whole_of
from .link import Link
from .running import Host, Signal, on_thread, outcome

if TYPE_CHECKING:
    from typing_extensions import Self

Source: TypeAlias = "Payload | IO[Any] | Iterable[Payload] | AsyncIterable[Payload]"
PIECE_BYTES = MiB


class Reader:
    """Bytes as they arrive. What is cut off raises, and never looks like a clean end."""

    def __init__(
        self, pull: Callable[[], Awaitable[bytes]], abandon: Callable[[], object] = lambda: None
    ) -> None:
        self._pull, self._abandon = pull, abandon
        self._chunk, self._at = b"", 0

    async def read1(self, size: int = -1) -> bytes:
        """What is there, up to `size`, as soon as there is any. Nothing at the end."""
        if self._at == len(self._chunk) and size:
            self._chunk, self._at = await self._pull(), 0
        piece = self._chunk[self._at : None if size < 0 else self._at + size]
        self._at += len(piece)
        return piece

    async def read(self, size: int = -1) -> bytes:
        """That many bytes, or all. Fewer only at the end."""
        return await self._gather(size, False)

    async def readline(self, size: int = -1) -> bytes:
        """Up to and with the next newline, or `size` bytes if those come first."""
        return await self._gather(size, True)

    async def __aiter__(self) -> AsyncGenerator[bytes, None]:
        while chunk := await (self._pull() if self._at == len(self._chunk) else self.read1()):
            yield chunk

    async def close(self) -> None:
        """Gives up what is unread."""
        self._abandon()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        await self.close()

    async def _gather(self, size: int, line: bool) -> bytes:
        parts: list[bytes] = []
        try:
            while piece := await self.read1(size):
                if line and (end := piece.find(b"\n") + 1):
                    self._at -= len(piece) - end
                    return b"".join([*parts, piece[:end]])
                parts.append(piece)
                size -= len(piece) if size > 0 else 0
        except BaseException:
            # A read that is canceled, as by a timeout, takes nothing.
            self._chunk, self._at = b"".join(parts), 0
            raise
        return b"".join(parts)


def reader_of(whole: bytes) -> Reader:
    chunks = [whole]

    async def pull() -> bytes:
        return chunks.pop() if chunks else b""

    return Reader(pull)


def strict(pull: Callable[[], Awaitable[bytes]]) -> Callable[[], Awaitable[bytes]]:
    """For a source that may lose bytes when a read is canceled, and so must not be read again."""
    broken = False

    async def guarded() -> bytes:
        nonlocal broken
        if broken:
            raise interrupted()
        try:
            return await pull()
        except BaseException as error:
            broken = not isinstance(error, MuxlineError)
            raise

    return guarded


def interrupted() -> MuxlineError:
    return MuxlineError("CANCELED", "An earlier read was interrupted, so bytes may be missing")


async def exactly(reader: Reader, size: int) -> bytes:
    data = await reader.read(size)
    if len(data) < size:
        raise malformed("a stream ends early")
    return data


class Duplex(Reader):
    """A stream in both directions, each of which ends on its own."""

    def __init__(self, link: Link, stream: Stream) -> None:
        super().__init__(self._take)
        self._link, self._stream, self._changed = link, stream, Signal()
        self._skipped = False
        stream.on_change = self._changed.fire

    async def write(self, data: Payload) -> None:
        """Returns once there is room for more."""
        stream = self._stream
        self._check()
        if stream.ending:
            raise MuxlineError("CLOSED", "This direction of the stream has ended")
        stream.write(payload_of(data))
        if stream.backlog > PIECE_BYTES:
            await self._changed.until(lambda: stream.backlog <= PIECE_BYTES or stream.settled)
            self._check()
        await self._link.breathe()

    async def end(self) -> None:
        """Says that we have no more to write."""
        self._check()
        if not self._stream.ending:
            self._stream.end()

    async def close(self) -> None:
        """Ends it, skips what is unread, and waits for the other side's result."""
        stream = self._stream
        try:
            await self.end()
            await self._skip()
            ours = stream.id not in stream.session.arrivals
            await self._changed.until(lambda: stream.settled or (stream.finished and not ours))
            self._check()
        except BaseException as error:
            self._abort(error)
            raise

    async def destroy(self, error: BaseException | None = None) -> None:
        """Cancels it on both sides."""
        self._abort(error or MuxlineError("CANCELED", "The stream was destroyed"))

    async def __aexit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        await (self.destroy(error) if error else self.close())

    def _abort(self, error: BaseException) -> None:
        self._stream.session.abort(self._stream, canceled(error))

    def _check(self) -> None:
        if self._stream.error:
            raise anew(self._stream.error)

    async def _skip(self) -> None:
        stream = self._stream
        while stream.chunks or not stream.ended:
            await self._changed.until(lambda: stream.chunks or stream.ended or stream.settled)
            self._check()
            if stream.chunks:
                self._skipped = bool(stream.take())

    async def _take(self) -> bytes:
        stream = self._stream
        if stream.chunks:
            await self._link.breathe()
        if not stream.chunks:
            await self._changed.until(lambda: stream.chunks or stream.ended or stream.settled)
            self._check()
        if self._skipped:
            raise MuxlineError("CLOSED", "Read a stream before its handler returns or it is closed")
        return stream.take() if stream.chunks else b""


async def say(duplex: Duplex, line: object) -> None:
    await duplex.write(to_json(line, "A line") + b"\n")


async def hear(reader: Reader) -> Any:
    """The next line of JSON, or None at the end."""
    return from_json(await reader.readline(MiB), "A line of the answer")


def canceled(error: BaseException) -> MuxlineError:
    if isinstance(error, MuxlineError) and error.code in ("CANCELED", "TIMEOUT"):
        return error
    return caused("CANCELED", describe(error), error)


def is_file(thing: object) -> bool:
    return callable(getattr(thing, "read", None))


def check_source(source: object) -> None:
    for piece in source if isinstance(source, list | tuple) else ():
        if not isinstance(piece, bytes | bytearray | memoryview):
            payload_of(piece)
    iterable = isinstance(source, Iterable | AsyncIterable) and not isinstance(source, dict | set)
    if not (iterable or is_file(source) or whole_of(source) is not None):
        kind = type(source).__name__
        raise invalid(f"A payload must be text, bytes, a file or an iterable of bytes, not {kind}")


async def chunks_of(source: Any, host: Host) -> AsyncGenerator[bytes, None]:
    if isinstance(getattr(source, "_inner", None), Reader):
        # The blocking API's stand-in for one.
        source = source._inner
    if isinstance(source, AsyncIterable) or not is_file(source):
        whole = None if is_file(source) else whole_of(source)
        async with aclosing(host.each(source if whole is None else [whole])) as pieces:
            async for piece in pieces:
                yield payload_of(piece)
    else:
        # A pipe gives what it has, and does not wait for a whole piece.
        read = source.read1 if isinstance(source, io.BufferedReader) else source.read
        while piece := await outcome(await on_thread(read, PIECE_BYTES)):
            yield payload_of(piece)


async def pour(source: Any, duplex: Duplex) -> None:
    """Writes it all, and stops as soon as the stream fails, even if the source is silent."""

    async def copy() -> None:
        async with aclosing(chunks_of(source, duplex._link.host)) as chunks:
            async for chunk in chunks:
                await duplex.write(chunk)

    duplex._check()
    copying = duplex._link.spawn(copy())
    duplex._stream.on_settled = lambda error: copying.cancel()
    try:
        await asyncio.wait([copying])
    finally:
        copying.cancel()
        copying.add_done_callback(lambda task: task.cancelled() or task.exception())
    duplex._check()
    copying.result()


async def drain_into(file: Any, reader: Reader) -> None:
    """The file may be slow, so a thread writes it."""
    while chunk := await reader.read1():
        while chunk:
            # An unbuffered file may take only a part.
            taken = await outcome(await on_thread(file.write, chunk))
            chunk = chunk[taken:] if isinstance(file, io.RawIOBase) else b""
