"""The thread on which the blocking API's connections live, and the way to it and back."""

from __future__ import annotations

import asyncio
import os
import threading
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from ._core.errors import invalid

T = TypeVar("T")
# On Windows, and for a signal that reached another thread, a lock's wait is not interrupted.
_SIGNAL_LOOK_SECONDS = 0.1
_lock = threading.Lock()
_running: tuple[int, asyncio.AbstractEventLoop, threading.Thread] | None = None


def io_loop() -> asyncio.AbstractEventLoop:
    global _running
    with _lock:
        # A forked process has none of its parent's threads.
        if _running is None or _running[0] != os.getpid():
            loop = asyncio.new_event_loop()
            thread = threading.Thread(target=loop.run_forever, name="muxline I/O", daemon=True)
            thread.start()
            _running = os.getpid(), loop, thread
        return _running[1]


def wait(loop: asyncio.AbstractEventLoop, start: Callable[[], Coroutine[Any, Any, T]]) -> T:
    """Runs it there. Whatever ends the wait, as Ctrl+C does, cancels it."""
    if loop is not io_loop():
        raise invalid("A connection cannot be used after a fork. Join again in the new process")
    if _running and _running[2] is threading.current_thread():
        raise invalid("A blocking call cannot be made on Muxline's own thread")
    done = threading.Lock()
    done.acquire()
    tasks: list[asyncio.Task[T]] = []

    def begin() -> None:
        tasks.append(loop.create_task(start()))
        tasks[0].add_done_callback(finish)

    def finish(task: asyncio.Task[T]) -> None:
        if not task.cancelled():
            task.exception()
        done.release()

    try:
        loop.call_soon_threadsafe(begin)
        while not done.acquire(timeout=_SIGNAL_LOOK_SECONDS):
            pass
    except BaseException:
        loop.call_soon_threadsafe(lambda: tasks and tasks[0].cancel())
        raise
    return tasks[0].result()
