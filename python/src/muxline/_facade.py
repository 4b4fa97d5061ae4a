"""Turns what muxline.aio offers into calls that wait for the I/O thread."""

from __future__ import annotations

import asyncio
import functools
import inspect
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Iterator
from typing import TYPE_CHECKING, Any, Concatenate, Generic, ParamSpec, TypeVar, overload

from . import aio
from ._io_thread import io_loop, wait
from .aio.running import USERS, Host, on_thread, outcome

if TYPE_CHECKING:
    from typing_extensions import Self

A = TypeVar("A")
R = TypeVar("R")
P = ParamSpec("P")
Loop = asyncio.AbstractEventLoop
# By the class of muxline.aio that each stands for.
FACADES: dict[type, Callable[[Loop, Any], object]] = {}


class Threads(Host):
    """Users' code runs on worker threads, so that it cannot hold up the connection."""

    threaded = True

    def __init__(self) -> None:
        self.loop = io_loop()

    def call(self, function: Callable[..., Any], *args: Any) -> Any:
        shown = (self.show(each) if isinstance(each, aio.Duplex) else each for each in args)
        return on_thread(function, *shown, workers=USERS)

    def show(self, thing: Any) -> Any:
        if inspect.iscoroutine(thing):
            return wait(self.loop, lambda: thing)
        return _shown(self.loop, thing)


def _shown(loop: Loop, thing: Any) -> Any:
    if isinstance(thing, list) and thing and type(thing[0]) in FACADES:
        return [_shown(loop, each) for each in thing]
    if isinstance(thing, AsyncGenerator):
        return _each(loop, thing)
    facade = FACADES.get(type(thing))
    return facade(loop, thing) if facade else thing


def _each(loop: Loop, items: AsyncGenerator[R, None]) -> Iterator[R]:
    """When this is dropped, the event loop closes `items`."""

    async def step() -> list[R]:
        async for item in items:
            return [item]
        return []

    while found := wait(loop, step):
        yield found.pop()


@overload
def same(
    method: Callable[Concatenate[A, P], AsyncIterator[R]],
) -> Callable[Concatenate[Any, P], Iterator[R]]: ...
@overload
def same(
    method: Callable[Concatenate[A, P], Awaitable[R]],
) -> Callable[Concatenate[Any, P], R]: ...
@overload
def same(method: Callable[Concatenate[A, P], R]) -> Callable[Concatenate[Any, P], R]: ...
def same(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def blocking(self: Facade[Any], /, *args: Any, **options: Any) -> Any:
        async def run() -> Any:
            return await outcome(method(self._inner, *args, **options))

        return _shown(self._loop, wait(self._loop, run))

    return blocking


def giving(
    result: type[R], method: Callable[Concatenate[A, P], Any]
) -> Callable[Concatenate[Any, P], R]:
    """As `same`, where the result is one of the classes here."""
    return same(method)


class Facade(Generic[A]):
    def __init__(self, loop: Loop, inner: A) -> None:
        self._loop, self._inner = loop, inner

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return _shown(self._loop, getattr(self._inner, name))

    def __dir__(self) -> list[str]:
        return [name for name in dir(self._inner) if not name.startswith("_")]

    def __repr__(self) -> str:
        return repr(self._inner).replace(type(self._inner).__module__, "muxline")


class Context(Facade[A]):
    def __enter__(self) -> Self:
        inner: Any = self._inner
        wait(self._loop, inner.__aenter__)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        inner: Any = self._inner
        wait(self._loop, lambda: inner.__aexit__(kind, error, trace))
