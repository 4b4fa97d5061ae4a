"""A peer's responders, and the requests that they are working on."""

from __future__ import annotations

import asyncio
import inspect
from collections.abc import AsyncGenerator, AsyncIterable, Callable, Iterator
from contextlib import aclosing, suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from .._core.errors import MuxlineError, anew, invalid, responder_failure
from .._core.exchange import PLAIN, Exchange
from .._core.records import PREFIX, Record
from .._core.values import (
    check_count,
    check_name,
    check_size,
    failure_in,
    from_json,
    meta_json,
    optional,
    read_as,
    required,
    whole_of,
)
from .calls import Calls
from .handlers import Handlers
from .link import Link, Service, restoring
from .messages import Batcher, Identity, Message
from .requests import (
    ASK,
    BODY,
    CHUNK,
    CLOSE,
    DONE,
    FAIL,
    INLINE_BYTES,
    OPEN,
    PULL,
    REPLIES,
    REPLY,
    failure_header,
)
from .running import Signal, handling, outcome
from .streams import Duplex, Reader, Source, check_source, chunks_of, exactly, is_file, pour


@dataclass(frozen=True)
class Reply:
    """A reply with a meta. Here any iterable of chunks is one reply that is a stream."""

    payload: Source = b""
    meta: object = None


@dataclass(frozen=True)
class _Assignment:
    responder: int
    body: dict | None  # type: ignore[type-arg]


@lru_cache(maxsize=256)
def _assignment_in(header: bytes) -> tuple[_Assignment, Identity]:
    fields = from_json(header, "A header")
    return read_as(_Assignment, fields), required(fields, "from", Identity)


class Responder:
    """A handler that is taking requests. It is restored after a rejoin."""

    def __init__(
        self, owner: Responders, offer: dict[str, Any], handler: Callable[..., Any]
    ) -> None:
        self.name: str = offer["name"]
        self._owner, self._offer, self._handler = owner, offer, handler
        self._closing = self._closed = False
        self._error: MuxlineError | None = None
        self._changed = Signal()

    async def close(self) -> None:
        """Returns when the hub sends it no more requests. Those that it has are finished."""
        if not (self._closing or self._closed):
            self._closing = True
            with suppress(MuxlineError):
                await self._owner.calls.tell("requests/retire", id=self._offer["id"])
        self._end(None)

    async def wait_closed(self) -> MuxlineError | None:
        """Returns when it takes no more requests: with an error, unless that was asked for."""
        await self._changed.until(lambda: self._closed)
        return self._error

    async def _announce(self) -> None:
        alone = "-alone" if self._offer["exclusive"] else ""
        await self._owner.calls.tell(f"requests/respond{alone}", **self._offer)

    def _end(self, error: MuxlineError | None) -> None:
        if self._owner.responders.pop(self._offer["id"], None):
            self._closed, self._error = True, error
            self._changed.fire()


class _Job:
    """A request that takes more than one step."""

    def __init__(self, id: int, name: str) -> None:
        self.id, self.name = id, name
        self.request: Message | None = None
        self.task: asyncio.Task[Any] | None = None
        self.error: MuxlineError | None = None
        self.body: Exchange | None = None
        self.replies: Exchange | None = None
        self.changed = Signal()

    def stop(self, error: MuxlineError) -> None:
        self.error = self.error or error
        self.changed.fire()
        for stream in (self.body, self.replies):
            if stream:
                stream.session.abort(stream, error)

    def cancel(self, error: MuxlineError) -> None:
        self.stop(error)
        if self.request:
            self.request.canceled = True
        if self.task:
            self.task.cancel()


class Responders(Service):
    def __init__(self, link: Link, handlers: Handlers, calls: Calls, records: Batcher) -> None:
        self.calls = calls
        self.responders: dict[int, Responder] = {}
        self._link, self._handlers, self._records = link, handlers, records
        self._jobs: dict[int, _Job] = {}
        self._id = 0
        handlers.set(BODY, self._take_body)
        link.services.append(self)

    async def respond(
        self, name: str, handler: Callable[..., Any], concurrency: int | None, exclusive: bool
    ) -> Responder:
        if concurrency is None:
            concurrency = 16 if self._link.host.threaded else 256
        self._id = id = self._id + 1
        offer = {
            "id": id,
            "name": check_name(name, "A request's name"),
            "concurrency": check_count(concurrency, "concurrency", 1, 65536),
            "exclusive": bool(exclusive) or None,
        }
        self.responders[id] = responder = Responder(self, offer, handler)
        try:
            await responder._announce()
        except BaseException:
            self._link.report("muxline/requests/retire", id=id)
            responder._end(None)
            raise
        return responder

    def on_record(self, record: Record) -> None:
        kind, id, header, meta, payload = record
        if kind != ASK:
            if known := self._jobs.get(id):
                known.cancel(failure_in(from_json(header, "A failure")))
            return
        assignment, sender = _assignment_in(header)
        responder = self.responders.get(assignment.responder)
        if responder is None:
            closed = MuxlineError("NO_RESPONDER", "The responder has closed")
            return self._records.add(FAIL, id, failure_header(closed))
        request = result = None
        if assignment.body is None:
            try:
                request = Message(self._link.host, payload, meta, sender)
                result = responder._handler(request)
                if type(result) in (bytes, str) and self._reply_inline(id, result, b""):
                    return
            except Exception as error:
                failure = responder_failure(responder.name, error)
                return self._records.add(FAIL, id, failure_header(failure))

        async def reply() -> Any:
            if assignment.body is None:
                return await outcome(result)
            size = optional(assignment.body, "size", int)
            check_size(size or 0, self._link.limits.max_message_bytes)
            body = self._body_of(job)
            whole = None if size is None else await exactly(body, size) + await body.read1()
            job.request = Message(self._link.host, body if whole is None else whole, meta, sender)
            return await outcome(responder._handler(job.request))

        self._jobs[id] = job = _Job(id, responder.name)
        job.request = request
        self._link.spawn(self._work(job, reply))

    def lost(self, error: MuxlineError) -> None:
        jobs, self._jobs = self._jobs, {}
        for job in jobs.values():
            job.cancel(error)

    async def restore(self) -> None:
        wanted = [each for each in self.responders.values() if not each._closing]
        await asyncio.gather(*(restoring(each._announce(), each._end) for each in wanted))

    async def drain(self) -> None:
        if self._link.carrier:
            await asyncio.gather(*(each.close() for each in list(self.responders.values())))
        await self._link.flushed.until(lambda: not self._jobs)

    def ended(self, error: MuxlineError | None) -> None:
        for responder in list(self.responders.values()):
            responder._end(error)

    def _reply_inline(self, id: int, payload: object, meta: bytes) -> bool:
        whole = whole_of(payload)
        if whole is None or len(whole) > INLINE_BYTES:
            return False
        self._records.add(REPLY, id, b"", meta, whole)
        return True

    async def _work(self, job: _Job, reply: Callable[[], Any]) -> None:
        handling.set(task := asyncio.current_task())
        job.task = None if self._link.host.threaded else task
        last: tuple[int, int, bytes] | None = None
        try:
            result = await reply()
            one = result if isinstance(result, Reply) else Reply(b"" if result is None else result)
            many = _is_many(result)
            # After a rejoin, the same id may be another request's.
            stale = self._jobs.get(job.id) is not job
            if not stale and (
                many or not self._reply_inline(job.id, one.payload, meta_json(one.meta))
            ):
                await self._stream(job, result if many else [_checked(result)], many)
                last = DONE, job.id, b""
        except (Exception, asyncio.CancelledError) as error:
            last = FAIL, job.id, failure_header(responder_failure(job.name, error))
        job.stop(MuxlineError("CANCELED", "A request's stream ends with its reply"))
        if self._jobs.get(job.id) is job:
            del self._jobs[job.id]
            if last:
                self._records.add(*last)

    async def _stream(self, job: _Job, replies: Any, many: bool) -> None:
        if job.error:
            raise anew(job.error)
        meta = b'{"id":%d,"many":%b}' % (job.id, b"true" if many else b"false")
        job.replies = stream = self._link.session.open(REPLIES, meta, PLAIN, 0, None)
        async with Duplex(self._link, stream) as duplex:
            await pour(self._records_of(job, replies), duplex)

    async def _records_of(self, job: _Job, replies: Any) -> AsyncGenerator[bytes, None]:
        """A failure travels in its place among the replies, so that those before it all arrive."""
        host = self._link.host
        try:
            async with aclosing(host.each(replies, patient=True)) as each:
                async for given in each:
                    reply = _checked(given)
                    meta, source = meta_json(reply.meta), reply.payload
                    if (whole := None if is_file(source) else whole_of(source)) is not None:
                        yield PREFIX.pack(REPLY, 0, 0, len(meta), len(whole)) + meta
                        yield whole
                        continue
                    try:
                        yield PREFIX.pack(OPEN, 0, 0, len(meta), 0) + meta
                        async with aclosing(chunks_of(source, host)) as chunks:
                            async for chunk in chunks:
                                yield PREFIX.pack(CHUNK, 0, 0, 0, len(chunk))
                                yield chunk
                        yield PREFIX.pack(CLOSE, 0, 0, 0, 0)
                    finally:
                        if is_file(source) and hasattr(source, "close"):
                            await outcome(host.call(source.close))
        except Exception as error:
            header = failure_header(responder_failure(job.name, error))
            yield PREFIX.pack(FAIL, 0, len(header), 0, 0) + header

    def _body_of(self, job: _Job) -> Reader:
        """A body that the handler never reads is never sent."""
        source: Reader | None = None
        pulled = False

        async def pull() -> bytes:
            nonlocal source, pulled
            if not (pulled or job.error):
                pulled = True
                self._records.add(PULL, job.id)
            await job.changed.until(lambda: job.body or job.error)
            if job.error or not job.body:
                raise anew(job.error or invalid("The request has no body"))
            source = source or self._handlers.reader_of(job.body)
            chunk = await source.read1()
            if not chunk:
                job.body.session.accept(job.body)
            return chunk

        return Reader(pull)

    def _take_body(self, message: Exchange) -> None:
        job = self._jobs.get(required(from_json(message.meta, "A meta"), "id", int))
        if job is None or job.body or job.error:
            raise MuxlineError("CANCELED", "A request's stream ends with its reply")
        job.body = message
        job.changed.fire()


def _is_many(result: object) -> bool:
    listed = isinstance(result, list | tuple | Iterator | AsyncIterable)
    return inspect.isgenerator(result) or (listed and not is_file(result))


def _checked(result: Any) -> Reply:
    if isinstance(result, Reply):
        check_source(result.payload)
        return result
    if result is None or is_file(result) or whole_of(result) is not None:
        return Reply(b"" if result is None else result)
    kind = type(result).__name__
    raise TypeError(
        f"a reply must be text, bytes, a file or a Reply, not {kind}. For JSON, use handle"
    )
