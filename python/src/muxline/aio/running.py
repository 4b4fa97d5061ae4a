"""How users' code is run, and how ours waits."""

from __future__ import annotations

import asyncio
import inspect
import logging
import math
import os
import queue
import threading
from collections.abc import AsyncGenerator, AsyncIterable, Awaitable, Callable, Iterable
from contextlib import suppress
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar, cast

from .._core.errors import MuxlineError, describe, invalid
from .._core.values import check_seconds

T = TypeVar("T")
log = logging.getLogger("muxline")
_MAX_WORKERS = 256
_WORKER_IDLE_SECONDS = 60
_END = object()
# The handler that this code runs in. A close waits for handlers, so they must not wait for it.
handling: ContextVar[asyncio.Future[Any] | None] = ContextVar("handling", default=None)


class _Workers:
    """Daemon threads. The standard pool's would keep Ctrl+C from ending a program."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._threads = self._work = 0

    def submit(self, job: Callable[[], None]) -> None:
        with self._lock:
            if self._threads <= self._work and self._threads < _MAX_WORKERS:
                threading.Thread(target=self._run, name="muxline worker", daemon=True).start()
                self._threads += 1
            self._work += 1
            self._jobs.put(job)

    def _run(self) -> None:
        while True:
            try:
                self._jobs.get(timeout=_WORKER_IDLE_SECONDS)()
                done = True
            except queue.Empty:
                done = False
            with self._lock:
                self._work -= done
                if not done and self._threads > self._work:
                    self._threads -= 1
                    return


class _OneThread:
    """For a generator, which may hold what belongs to one thread, as a database's cursor does."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self.submit = self._jobs.put
        threading.Thread(target=self._run, name="muxline generator", daemon=True).start()

    def _run(self) -> None:
        while job := self._jobs.get():
            job()


# Apart, so that no number of slow handlers can hold up a resume or a transfer.
USERS, _OURS = _Workers(), _Workers()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=USERS.reset)
    os.register_at_fork(after_in_child=_OURS.reset)


def on_thread(
    function: Callable[..., T], *args: Any, workers: _Workers | _OneThread = _OURS
) -> asyncio.Future[T]:
    loop, context = asyncio.get_running_loop(), copy_context()
    future: asyncio.Future[T] = loop.create_future()
    context.run(handling.set, future)

    def job() -> None:
        outcome: tuple[Callable[[Any], None], object]
        try:
            outcome = future.set_result, context.run(function, *args)
        except BaseException as error:
            # A future cannot carry these, or they would end the loop that it belongs to.
            plain = isinstance(error, Exception) and not isinstance(error, StopIteration)
            outcome = future.set_exception, error if plain else RuntimeError(describe(error))
        with suppress(RuntimeError):
            loop.call_soon_threadsafe(lambda: future.done() or outcome[0](outcome[1]))

    workers.submit(job)
    return future


class Host:
    """Runs users' code on the event loop. The blocking API has one that uses threads."""

    threaded = False

    def call(self, function: Callable[..., Any], *args: Any) -> Any:
        """Returns the result, or something to await for it."""
        return function(*args)

    def show(self, thing: Any) -> Any:
        """One of our objects, as users get it."""
        return thing

    def adopt(self, function: Callable[..., Any], most: int = 1) -> Callable[..., Any]:
        """A user's callback, which need not take all of the `most` arguments on offer."""
        if not callable(function):
            raise invalid(f"A handler must be a function, not {type(function).__name__}")
        is_async = inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function)
        if self.threaded and is_async:
            raise invalid("An async handler needs muxline.aio")
        for count in (min(1, most), most, 0):
            with suppress(TypeError):
                with suppress(ValueError):
                    inspect.signature(function).bind(*range(count))
                if count == most and not self.threaded:
                    return function
                return lambda *args, count=count: self.call(function, *args[:count])
        raise invalid(f"A handler here gets {most} argument(s), and {function!r} needs more")

    async def each(
        self, items: Iterable[T] | AsyncIterable[T], patient: bool = False
    ) -> AsyncGenerator[T, None]:
        """A generator that is left early is closed. If `patient`, its last step is waited for."""
        close = items.close if inspect.isgenerator(items) else lambda: None
        if isinstance(items, AsyncIterable):
            try:
                async for item in items:
                    yield item
            finally:
                if inspect.isasyncgen(items):
                    await items.aclose()
        elif not self.threaded or isinstance(items, list | tuple):
            try:
                for item in items:
                    yield item
            finally:
                close()
        else:
            steps, thread = iter(items), _OneThread()
            try:
                while (step := await on_thread(next, steps, _END, workers=thread)) is not _END:
                    yield cast(T, step)
            finally:
                closing = on_thread(close, workers=thread)
                thread.submit(None)
                if patient:
                    await closing


async def outcome(result: Any) -> Any:
    return await result if hasattr(result, "__await__") else result


async def reporting(callback: Callable[..., Any], *args: Any) -> bool:
    """For a callback whose failure nobody else would hear of. Returns whether it went well."""
    try:
        await outcome(callback(*args))
    except Exception:
        log.exception("A Muxline callback failed")
        return False
    return True


class Signal:
    """Wakes those who wait for something to change."""

    def __init__(self) -> None:
        self._waiters: list[asyncio.Future[None]] = []

    def fire(self) -> None:
        if self._waiters:
            waiters, self._waiters = self._waiters, []
            for waiter in waiters:
                if not waiter.done():
                    waiter.set_result(None)

    async def until(self, holds: Callable[[], object]) -> None:
        while not holds():
            waiter = asyncio.get_running_loop().create_future()
            self._waiters.append(waiter)
            try:
                await waiter
            except asyncio.CancelledError:
                with suppress(ValueError):
                    self._waiters.remove(waiter)
                raise


async def within(timeout: float | None, what: str, start: Callable[[], Awaitable[T]]) -> T:
    """Before Python 3.12, `asyncio.wait_for` loses a cancel that comes just as the work ends."""
    if check_seconds(timeout) == math.inf:
        return await start()
    work = asyncio.ensure_future(start())
    try:
        await asyncio.wait([work], timeout=max(timeout or 0, 0.001))
    finally:
        # This also marks a failure as seen, where a cancel leaves it unraised.
        if work.cancel():
            await asyncio.wait([work])
    if work.cancelled():
        raise MuxlineError("TIMEOUT", f"Waited {timeout:g} s for {what}")
    return work.result()
