"""A peer's own requests. docs/protocol.md gives the order in which their records are said."""

from __future__ import annotations

import asyncio
import math
from collections.abc import AsyncGenerator
from functools import lru_cache
from typing import Any

from .._core.errors import MuxlineError, anew, malformed, reason
from .._core.exchange import PLAIN, Exchange
from .._core.records import PREFIX, Record
from .._core.values import (
    check_name,
    check_seconds,
    check_size,
    failure_in,
    from_json,
    meta_json,
    present,
    required,
    to_json,
    whole_of,
)
from .handlers import Handlers
from .link import Link, Service
from .messages import Batcher, Identity, Message, Target, selector_of
from .running import within
from .streams import Duplex, Reader, canceled, check_source, exactly, pour, strict

ASK, REPLY, FAIL, CANCEL, PULL, DONE, OPEN, CHUNK, CLOSE = range(1, 10)
RECORDS, BODY, REPLIES = "muxline/requests", "muxline/requests/body", "muxline/requests/replies"
# A larger payload would hold up the requests behind it, and so gets a stream of its own.
INLINE_BYTES = 14336
_MAX_PENDING = 4096


def failure_header(error: MuxlineError) -> bytes:
    return to_json({"code": error.code, "message": reason(error)}, "A failure")


def _enough() -> MuxlineError:
    return MuxlineError("CANCELED", "The requester wants no more")


@lru_cache(maxsize=256)
def sender_in(header: bytes) -> Identity:
    return required(from_json(header, "A header"), "from", Identity)


@lru_cache(maxsize=256)
def _plain_header(name: str) -> bytes:
    return to_json({"name": check_name(name, "A request's name")}, "A request")


class _Call:
    """Its timeout runs while a reply is awaited and no bytes move."""

    body: Any = None
    error: MuxlineError | None = None
    over = False
    waiting = True
    timer: asyncio.TimerHandle | None = None

    def __init__(self, owner: Requester, id: int, name: str, timeout: float) -> None:
        self.owner, self.id, self.name, self.timeout = owner, id, name, timeout
        self.loop = loop = owner.link.loop
        self.answer: asyncio.Future[Message | _Replies] = loop.create_future()
        self.streams: list[Exchange] = []
        self.moved_at = loop.time()
        if timeout < math.inf:
            self.timer = loop.call_at(self.moved_at + timeout, self._look)

    def moved(self) -> None:
        self.moved_at = self.loop.time()

    def end(self, error: MuxlineError | None = None, tell: bool = False) -> None:
        if self.over:
            return
        self.over, self.error = True, error
        del self.owner.calls[self.id]
        if self.timer:
            self.timer.cancel()
        if error and tell:
            self.owner.records.add(CANCEL, self.id, failure_header(error))
        for stream in self.streams:
            stream.session.abort(stream, canceled(error or _enough()))
        if error and not self.answer.done():
            self.answer.set_exception(anew(error))
        self.owner.link.flushed.fire()

    def _look(self) -> None:
        left = self.moved_at + self.timeout - self.loop.time() if self.waiting else self.timeout
        if left > 0 or not self.waiting:
            self.timer = self.loop.call_later(max(left, 0.001), self._look)
        else:
            why = f'"{self.name}" gave no reply in {self.timeout:g} s'
            self.end(MuxlineError("TIMEOUT", why), tell=True)


class _Replies:
    """Replies that are many, large or streams: records on one stream."""

    def __init__(self, call: _Call, message: Exchange, source: Reader) -> None:
        fields = from_json(message.meta, "A meta")
        self.many = fields.get("many") is True
        # Whether the last reply is a stream that has yet to end, and the bytes left of its chunk.
        self.streaming, self._left = False, 0
        self._sender = required(fields, "from", Identity)
        self._call, self._message, self._source = call, message, source
        self._bytes = Reader(self._pull)
        self._number = 0

    async def next(self, last: bool) -> Message | None:
        """With `last`, the request is wound up once this reply has been read."""
        call, link = self._call, self._call.owner.link
        while self.streaming:
            await self._chunk()
        self._number += 1
        while head := await self._head():
            kind, meta, size = head
            if kind == OPEN:
                # The timeout runs on until the stream is read, so a forgotten one holds nobody.
                self.streaming = call.waiting = True
                return Message(link.host, self._reader(last), meta, self._sender)
            check_size(size, link.limits.max_message_bytes)
            payload = await exactly(self._bytes, size)
            if kind == REPLY:
                call.waiting = False
                await (self._wind_up() if last else link.breathe())
                return Message(link.host, payload, meta, self._sender)
        self._message.session.accept(self._message)
        call.end()
        return None

    def _reader(self, last: bool) -> Reader:
        number, ended = self._number, False

        async def pull() -> bytes:
            nonlocal ended
            if ended:
                return b""
            if number != self._number:
                raise MuxlineError("CANCELED", "Read a reply's stream before the next reply")
            try:
                chunk = await self._chunk()
            except MuxlineError as error:
                self._call.end(error, tell=True)
                raise
            self._call.waiting, ended = False, not chunk
            if ended and last:
                await self._wind_up()
            return chunk

        return Reader(strict(pull), lambda: self._call.end(_enough(), tell=True) if last else None)

    async def _wind_up(self) -> None:
        if self.many or await self.next(False):
            self._call.end(_enough(), tell=True)

    async def _chunk(self) -> bytes:
        while self._left == 0:
            kind, _, self._left = await self._head() or (0, b"", 0)
            if kind == CLOSE:
                self.streaming = False
                return b""
            if kind != CHUNK:
                raise malformed("a reply's stream has no end")
        chunk = await self._bytes.read1(self._left) or await exactly(self._bytes, 1)
        self._left -= len(chunk)
        return chunk

    async def _head(self) -> tuple[int, bytes, int] | None:
        if self._call.error:
            raise anew(self._call.error)
        prefix = await self._bytes.read(PREFIX.size)
        if not prefix:
            return None
        prefix += await exactly(self._bytes, PREFIX.size - len(prefix))
        kind, _, header_size, meta_size, size = PREFIX.unpack(prefix)
        texts = await exactly(self._bytes, header_size + meta_size)
        if kind == FAIL:
            raise failure_in(from_json(texts[:header_size], "A failure"))
        return kind, texts[header_size:], size

    async def _pull(self) -> bytes:
        call = self._call
        call.waiting = True
        call.moved()
        try:
            return await self._source.read1()
        except MuxlineError as error:
            # When a stream breaks, the hub says why in a record of its own.
            await call.owner.link.flushed.until(lambda: call.over)
            raise anew(call.error or error) from None


class Requester(Service):
    def __init__(self, link: Link, handlers: Handlers, records: Batcher) -> None:
        self.link, self.records = link, records
        self.calls: dict[int, _Call] = {}
        self._handlers = handlers
        self._id = 0
        handlers.set(REPLIES, self._take_replies)
        link.services.append(self)

    async def request(
        self,
        name: str,
        payload: Any,
        meta: object,
        to: Target | None,
        wait: bool,
        timeout: float | None,
    ) -> Message:
        if len(self.calls) >= _MAX_PENDING:
            await self._room(timeout)
        call = self._ask(name, payload, meta, to, wait, timeout)
        try:
            answer = await call.answer
            reply = answer if isinstance(answer, Message) else await answer.next(last=True)
            if reply is None:
                raise MuxlineError("HANDLER_FAILED", f'Responder "{name}" gave no reply')
            return reply
        except BaseException as error:
            call.end(canceled(error), tell=True)
            raise

    async def request_many(
        self,
        name: str,
        payload: Any,
        meta: object,
        to: Target | None,
        wait: bool,
        timeout: float | None,
    ) -> AsyncGenerator[Message, None]:
        await self._room(timeout)
        call = self._ask(name, payload, meta, to, wait, timeout)
        try:
            answer = await call.answer
            if isinstance(answer, Message):
                yield answer
            else:
                while reply := await answer.next(last=False):
                    yield reply
        finally:
            call.end(_enough(), tell=True)

    def on_record(self, record: Record) -> None:
        kind, id, header, meta, payload = record
        call = self.calls.get(id)
        if call and kind == REPLY and not call.answer.done():
            call.answer.set_result(Message(self.link.host, payload, meta, sender_in(header)))
            call.end()
        elif call and kind == FAIL:
            call.end(failure_in(from_json(header, "A failure")))
        elif call and kind == PULL and call.body is not None:
            self.link.spawn(self._send_body(call, call.body))
            call.body = None

    def lost(self, error: MuxlineError) -> None:
        for call in list(self.calls.values()):
            call.end(error)

    async def drain(self) -> None:
        await self.link.flushed.until(lambda: not self.calls)

    async def _room(self, timeout: float | None) -> None:
        def has_room() -> bool:
            return len(self.calls) < _MAX_PENDING

        while not has_room():
            await within(timeout, "earlier requests", lambda: self.link.flushed.until(has_room))

    def _ask(
        self,
        name: str,
        payload: Any,
        meta: object,
        to: Target | None,
        wait: bool,
        timeout: float | None,
    ) -> _Call:
        whole = whole_of(payload)
        inline = whole is not None and len(whole) <= INLINE_BYTES
        if inline and to is None and not wait and type(name) is str:
            header = _plain_header(name)
        else:
            if whole is None:
                check_source(payload)
            body = None if inline else present(size=None if whole is None else len(whole))
            name = check_name(name, "A request's name")
            fields = present(name=name, to=selector_of(to), wait=bool(wait) or None, body=body)
            header = to_json(fields, "A request")
        text, seconds = meta_json(meta), check_seconds(timeout)
        if refusal := self.link.session.refusal:
            raise anew(refusal)
        while (id := (self._id + 2) % 2**30) in self.calls:
            self._id = id
        self._id = id
        self.calls[id] = call = _Call(self, id, name, seconds)
        if not inline:
            call.body = payload if whole is None else whole
        # One that is alone goes at once, since there may be no others to share a batch with.
        alone = len(self.calls) == 1
        self.link.flushing |= alone
        self.records.add(ASK, id, header, text, whole if whole and inline else b"")
        if alone:
            self.link.flush()
        return call

    async def _send_body(self, call: _Call, body: Any) -> None:
        stream = None
        try:
            if not call.over:
                stream = self.link.session.open(BODY, b'{"id":%d}' % call.id, PLAIN, 0, None)
                call.streams.append(stream)
                duplex = Duplex(self.link, stream)

                def changed() -> None:
                    call.moved()
                    duplex._changed.fire()

                stream.on_change = changed
                await pour(body, duplex)
                await duplex.end()
        except Exception as error:
            # If the other end stops reading, the outcome of the request says why.
            if not (stream and stream.error and stream.error.code != "LIMIT_EXCEEDED"):
                call.end(stream.error if stream and stream.error else canceled(error), tell=True)

    def _take_replies(self, message: Exchange) -> None:
        call = self.calls.get(required(from_json(message.meta, "A meta"), "id", int))
        if call is None or call.answer.done():
            raise _enough()
        call.streams.append(message)
        call.answer.set_result(_Replies(call, message, self._handlers.reader_of(message)))
