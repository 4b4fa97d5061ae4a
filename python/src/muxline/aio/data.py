"""The hub's project data."""

from __future__ import annotations

from typing import Any

from .._core.errors import MuxlineError, malformed
from .._core.packing import unpack
from .._core.values import check_count, optional, present, read_as, required
from .dispatcher import Dispatcher, Priority
from .handlers import text_of
from .streams import Duplex, Reader, hear, strict

_GET = "muxline/data/get"


class DataFile:
    """An item that is a file. Reading it fails if it has changed since the `get`."""

    def __init__(
        self, dispatcher: Dispatcher, request: dict[str, object], head: Any, priority: Priority
    ) -> None:
        self.name, self.size = required(head, "file", str), required(head, "size", int)
        self._dispatcher, self._request, self._head = dispatcher, request, head
        self._priority = priority

    def stream(self) -> Reader:
        """Its bytes, in flat memory at any size."""
        meta = {**self._request, "content": True}
        duplex = self._dispatcher.open_stream(_GET, meta=meta, priority=self._priority)
        head = None

        async def pull() -> bytes:
            nonlocal head
            await duplex.end()
            head = head or await hear(duplex)
            if head != self._head:
                await duplex.destroy()
                raise MuxlineError("CANCELED", f'"{self.name}" has changed. Get it again')
            chunk = await duplex.read1()
            if not chunk:
                await duplex.close()
            return chunk

        return Reader(strict(pull), lambda: duplex._abort(EOFError("the reader has left")))

    async def text(self) -> str:
        return text_of(await self.bytes()).removeprefix("\ufeff")

    async def bytes(self) -> bytes:
        async with self.stream() as reader:
            return await reader.read()


class Data:
    """Items by kind, subject and name."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher

    async def get(
        self,
        /,
        kind: str,
        subject: str | int | None = None,
        *,
        max_bytes: int = 2**30,
        priority: Priority = "normal",
        **options: object,
    ) -> Any:
        """A value, whose arrays are NumPy's if that is installed, or else a `DataFile`."""
        request = present(kind=kind, subject=subject, options=present(**options))
        check_count(max_bytes, "max_bytes")
        async with self._dispatcher.open_stream(_GET, meta=request, priority=priority) as stream:
            await stream.end()
            head = await hear(stream)
            if optional(head, "file", str) is not None:
                return DataFile(self._dispatcher, request, head, priority)
            size = required(head, "size", int)
            if not 0 <= size <= max_bytes:
                why = f"The item takes {size} bytes, which is more than max_bytes ({max_bytes})"
                raise MuxlineError("LIMIT_EXCEEDED", why)
            return unpack(await _filled(bytearray(size), stream))

    async def ids(self) -> list[str]:
        """The subjects."""
        return read_as(list[str], await self.get("ids"))

    async def kinds(self) -> list[str]:
        return read_as(list[str], await self.get("kinds"))


async def _filled(buffer: bytearray, stream: Duplex) -> bytearray:
    at = 0
    while chunk := await stream.read1(len(buffer) - at):
        buffer[at : at + len(chunk)] = chunk
        at += len(chunk)
    if at < len(buffer):
        raise malformed("an item ends early")
    return buffer
