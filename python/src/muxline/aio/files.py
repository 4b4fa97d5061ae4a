"""The hub's files. One is reported as stored only when it has passed its check and is on disk."""

from __future__ import annotations

import asyncio
import hashlib
import os
import posixpath
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable
from contextlib import aclosing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, TypeAlias, TypeVar

from .._core.errors import MuxlineError, invalid, malformed
from .._core.values import check_type, optional, present, read_as, required
from . import disk
from .dispatcher import Dispatcher, Priority
from .running import on_thread, outcome
from .streams import (
    PIECE_BYTES,
    Duplex,
    Reader,
    Source,
    check_source,
    chunks_of,
    drain_into,
    hear,
    pour,
    say,
    strict,
)

T = TypeVar("T")
LocalPath: TypeAlias = str | os.PathLike[str]
# Gets the bytes of a file that are done, and its size if that is known.
OnProgress: TypeAlias = Callable[[int, int | None], object]
_DIGEST_BYTES = 32
_FILES_AT_ONCE = 16


@dataclass(frozen=True)
class FileEntry:
    name: str
    # "file", "folder", or "other" for what cannot be fetched.
    type: str
    size: int
    modified_ms: float
    link: bool
    mode: int | None
    error: str | None


@dataclass
class TransferResult:
    path: str
    size: int = 0
    # What did not have to be sent.
    reused_bytes: int = 0
    files: int = 1
    sha256: str | None = None
    # In a folder: links to folders, broken links, sockets and devices.
    skipped: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Transfer:
    priority: Priority
    progress: Callable[..., object]


class _Download:
    """A file's bytes, without the digest that follows them. It fails if they do not match."""

    def __init__(self, stream: Duplex, path: str, transfer: _Transfer) -> None:
        self.stream, self.hash, self.offset, self.done = stream, hashlib.sha256(), 0, 0
        self._path, self._transfer = path, transfer
        self._size: int | None = None
        self._tail = b""
        self._started = self._ended = False

    async def start(self, held: int = 0, hash_of_held: Any = None) -> None:
        await self.stream.end()
        line = await hear(self.stream)
        self.done = self.offset = required(line, "offset", int)
        self._size, self._started = optional(line, "size", int), True
        if self.offset not in (0, held):
            raise malformed("a file starts at a byte that was not offered")
        if self.offset:
            self.hash = hash_of_held

    async def pull(self) -> bytes:
        if not self._started:
            await self.start()
        while not self._ended and (chunk := await self.stream.read(PIECE_BYTES)):
            chunk = self._tail + chunk
            chunk, self._tail = chunk[:-_DIGEST_BYTES], chunk[-_DIGEST_BYTES:]
            if chunk:
                await on_thread(self.hash.update, chunk)
                self.done += len(chunk)
                await outcome(self._transfer.progress(self.done, self._size))
                return chunk
        await self.stream.close()
        if self._tail != self.hash.digest():
            raise MuxlineError("HANDLER_FAILED", f'"{self._path}" failed its SHA-256 check')
        self._ended = True
        return b""

    def result(self, path: str) -> TransferResult:
        return TransferResult(path, self.done, self.offset, sha256=self.hash.hexdigest())


class Files:
    """Remote paths are relative to the hub's folder, with / between their parts."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher, self._host = dispatcher, dispatcher._link.host

    async def put(
        self,
        local: LocalPath | Source,
        remote: str = "",
        *,
        priority: Priority = "normal",
        on_progress: OnProgress | None = None,
    ) -> TransferResult:
        """Stores a file or folder by its path, or bytes, an open file or an iterable of chunks."""
        transfer = self._transfer(priority, on_progress)
        check_type(remote, str, "A remote path")
        if not isinstance(local, str | os.PathLike):
            check_source(local)
            return await self._upload(local, {"path": remote}, transfer)
        with disk.errors(f'read "{os.fspath(local)}"'):
            path = Path(os.path.abspath(local))
            if not await on_thread(path.is_dir):
                return await self._put_file(path, remote, transfer)
            top = posixpath.join(remote, path.name) if remote[-1:] in ("", "/") else remote
            folders, files, skipped = await on_thread(disk.walk, path)
        await _each(["", *folders], lambda name: self.make_folder(f"{top}/{name}"))
        return await _total(
            TransferResult(top, files=0, skipped=skipped),
            files,
            lambda name: self._put_file(path / name, f"{top}/{name}", transfer, exact=True),
        )

    async def get(
        self,
        remote: str,
        local: LocalPath | IO[bytes] = "",
        *,
        priority: Priority = "normal",
        on_progress: OnProgress | None = None,
    ) -> TransferResult:
        """Fetches a file or folder to a path, or a file into an open one."""
        transfer = self._transfer(priority, on_progress)
        if not isinstance(local, str | os.PathLike):
            if not hasattr(local, "write"):
                raise invalid("The target must be a path, or a file that is open for writing")
            return await self._get_into(remote, local, transfer)
        entry, given = await self.stat(remote), os.fspath(local)
        path, name = Path(given), posixpath.basename(remote.rstrip("/"))
        if given[-1:] in ("", "/", os.sep) or (entry.type != "folder" and path.is_dir()):
            path = disk.inside(path, name) if name not in ("", ".") else path
        if entry.type != "folder":
            return await self._get_file(remote, entry.size, path, transfer)
        entries = await self.list(remote, recursive=True)
        with disk.errors(f'create a folder in "{path}"'):
            folders = [disk.inside(path, each.name) for each in entries if each.type == "folder"]
            for folder in [path, *folders]:
                await on_thread(os.makedirs, folder, 0o777, True)

        async def fetch(each: FileEntry) -> TransferResult:
            if each.error:
                raise MuxlineError("FORBIDDEN", f'Cannot read "{each.name}": {each.error}')
            source, target = posixpath.join(remote, each.name), disk.inside(path, each.name)
            return await self._get_file(source, each.size, target, transfer)

        skipped = [each.name for each in entries if each.type == "other"]
        wanted = [each for each in entries if each.type == "file" or each.error]
        return await _total(TransferResult(str(path), files=0, skipped=skipped), wanted, fetch)

    def read(self, remote: str, *, priority: Priority = "normal") -> Reader:
        """A file's bytes. If it is missing or damaged, reading fails."""
        stream = self._open("get", {"path": remote}, priority)
        download = _Download(stream, remote, self._transfer(priority, None))
        return Reader(strict(download.pull), lambda: stream._abort(EOFError("the reader has left")))

    async def entries(
        self, folder: str = "", *, recursive: bool = False
    ) -> AsyncGenerator[FileEntry, None]:
        """What a folder holds, by name."""
        request = {"path": folder, "recursive": bool(recursive)}
        async with self._open("walk" if recursive else "list", request) as stream:
            await stream.end()
            while (line := await hear(stream)) is not None:
                yield read_as(FileEntry, line)

    async def stat(self, path: str) -> FileEntry:
        return read_as(FileEntry, await self._ask("stat", path=path))

    async def make_folder(self, path: str) -> None:
        """Also makes the folders above it."""
        await self._ask("make-folder", path=path)

    async def move(self, source: str, target: str) -> str:
        """Replaces a file that is at `target`. Returns the new path."""
        return required(await self._ask("move", path=source, paths=[target]), "path", str)

    async def remove(self, path: str, *, recursive: bool = False) -> None:
        """A file or an empty folder; with `recursive`, any folder."""
        await self._ask("remove", path=path, recursive=bool(recursive))

    def _transfer(self, priority: Priority, on_progress: OnProgress | None) -> _Transfer:
        if not (on_progress is None or callable(on_progress)):
            raise invalid("on_progress must be a function")

        def tell(*progress: object) -> object:
            return on_progress and self._host.call(on_progress, *progress)

        return _Transfer(priority, tell)

    def _open(self, verb: str, request: dict[str, Any], priority: Priority = "normal") -> Duplex:
        check_type(request["path"], str, "A remote path")
        meta = present(**request)
        return self._dispatcher.open_stream(f"muxline/files/{verb}", meta=meta, priority=priority)

    async def _ask(self, verb: str, **request: object) -> Any:
        async with self._open(verb, request) as stream:
            await stream.end()
            return await hear(stream)

    async def _same(self, remote: str, path: Path) -> str | None:
        """The hash of both files, if it is one. Both sides read theirs at the same time."""
        asking = asyncio.ensure_future(self._ask("stat", path=remote, hash=True))
        try:
            with suppress(MuxlineError, OSError), await disk.opened(path, "r") as file:
                ours = (await disk.hash_of(file)).hexdigest()
                return ours if ours == optional(await asking, "sha256", str) else None
            return None
        finally:
            if not asking.cancel():
                asking.exception()

    async def _put_file(
        self, path: Path, remote: str, transfer: _Transfer, exact: bool = False
    ) -> TransferResult:
        with disk.errors(f'read "{path}"'), await disk.opened(path, "r") as file:
            request = {"path": remote, "name": None if exact else path.name}
            if not file.seekable() or (before := disk.stamp(file))[0] == 0:
                return await self._upload(file, request, transfer)
            size, target = before[0], remote
            # A token that may only write is told nothing, and sends it all.
            with suppress(MuxlineError):
                there = await self.stat(remote)
                if there.type == "folder" and not exact:
                    there = await self.stat(target := posixpath.join(remote, path.name))
                if there.size == size and (same := await self._same(target, path)):
                    return TransferResult(target, size, size, sha256=same)

            def check() -> None:
                if disk.stamp(file) != before:
                    raise MuxlineError("CANCELED", f'"{path}" changed while it was read')

            sized = {**request, "size": size, "resumable": True}
            return await self._upload(file, sized, transfer, check)

    async def _upload(
        self,
        source: Any,
        request: dict[str, Any],
        transfer: _Transfer,
        check: Callable[[], None] = lambda: None,
    ) -> TransferResult:
        size = request.get("size")

        async def with_digest(hash: Any, done: int) -> AsyncGenerator[bytes, None]:
            async with aclosing(chunks_of(source, self._host)) as chunks:
                async for chunk in chunks:
                    check()
                    yield chunk
                    if len(chunk) < PIECE_BYTES // 8:
                        hash.update(chunk)
                    else:
                        await on_thread(hash.update, chunk)
                    done += len(chunk)
                    await outcome(transfer.progress(done, size))
            check()
            yield hash.digest()

        async with self._open("put", request, transfer.priority) as stream:
            held = await hear(stream)
            offset, hash = required(held, "offset", int), hashlib.sha256()
            if size and 0 < offset <= size:
                hash = await disk.hash_of(source, offset)
            if offset and hash.hexdigest() != required(held, "sha256", str):
                offset, hash = source.seek(0) if size else 0, hashlib.sha256()
            await say(stream, present(offset=offset, size=size))
            await pour(with_digest(hash, offset), stream)
            await stream.end()
            stored = await hear(stream)
        path, sha256 = required(stored, "path", str), required(stored, "sha256", str)
        return TransferResult(path, required(stored, "size", int), offset, sha256=sha256)

    async def _get_into(self, remote: str, file: Any, transfer: _Transfer) -> TransferResult:
        async with self._open("get", {"path": remote}, transfer.priority) as stream:
            download = _Download(stream, remote, transfer)
            await drain_into(file, Reader(download.pull))
        return download.result(remote)

    async def _get_file(
        self, remote: str, size: int, path: Path, transfer: _Transfer
    ) -> TransferResult:
        with disk.errors(f'write "{path}"'):
            if path.exists() and not path.is_file():
                with await disk.opened(path, "w") as device:
                    return await self._get_into(remote, device, transfer)
            if (
                path.exists()
                and path.stat().st_size == size
                and (same := await self._same(remote, path))
            ):
                return TransferResult(str(path), size, size, sha256=same)
            with await on_thread(disk.Part, path) as part:
                hash = await disk.hash_of(part.file)
                held = part.file.tell()
                request = {"path": remote, "offset": held, "sha256": hash.hexdigest()}
                async with self._open("get", request, transfer.priority) as stream:
                    download = _Download(stream, remote, transfer)
                    await download.start(held, hash)
                    part.file.truncate(part.file.seek(download.offset))
                    await drain_into(part.file, Reader(download.pull))
                await on_thread(part.finish)
        return download.result(str(path))

    async def list(self, folder: str = "", *, recursive: bool = False) -> _Entries:
        """As `entries`, all at once."""
        return [entry async for entry in self.entries(folder, recursive=recursive)]


_Entries: TypeAlias = list[FileEntry]


async def _each(items: Iterable[T], work: Callable[[T], Awaitable[object]]) -> None:
    """One that fails does not stop the others. Then the first failure is raised, with a count."""
    left, failures = iter(items), []

    async def worker() -> None:
        for item in left:
            try:
                await work(item)
            except MuxlineError as error:
                failures.append((error.code, error.message))

    workers = [asyncio.create_task(worker()) for _ in range(_FILES_AT_ONCE)]
    try:
        await asyncio.gather(*workers)
    finally:
        for each in workers:
            each.cancel()
    if failures:
        (code, message), more = failures[0], len(failures) - 1
        raise MuxlineError(code, message + (f", and {more} more failed" if more else ""))


async def _total(
    total: TransferResult, items: Iterable[T], copy: Callable[[T], Awaitable[TransferResult]]
) -> TransferResult:
    async def add(item: T) -> None:
        one = await copy(item)
        total.size += one.size
        total.reused_bytes += one.reused_bytes
        total.files += 1

    await _each(items, add)
    return total
