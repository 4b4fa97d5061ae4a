"""This machine's side of a transfer."""

from __future__ import annotations

import errno
import hashlib
import io
import math
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from .._core.errors import MuxlineError, caused, malformed
from .running import on_thread
from .streams import PIECE_BYTES

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_CODES = {
    **dict.fromkeys(_FULL, "LIMIT_EXCEEDED"),
    **dict.fromkeys((errno.EACCES, errno.EPERM, errno.EROFS), "FORBIDDEN"),
    **dict.fromkeys((errno.EISDIR, errno.ENOTDIR, errno.EEXIST), "INVALID_ARGUMENT"),
    errno.ENOENT: "NOT_FOUND",
}


@contextmanager
def errors(doing: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        code = _CODES.get(error.errno or 0, "HANDLER_FAILED")
        raise caused(code, f"Cannot {doing}: {error.strerror or error}", error) from error


async def opened(path: Path, mode: str) -> IO[bytes]:
    """Unbuffered, since a buffer's lock would hold up a close while a thread waits on a pipe."""
    return await on_thread(io.FileIO, path, mode)


def stamp(file: IO[bytes]) -> tuple[int, int]:
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns


async def hash_of(file: IO[bytes], size: float = math.inf) -> Any:
    """Of the next `size` bytes. It goes in steps, so that it can be canceled."""
    hash = hashlib.sha256()

    def step() -> int:
        hash.update(piece := file.read(int(min(size, 4 * PIECE_BYTES))))
        return len(piece)

    while count := await on_thread(step):
        size -= count
    return hash


def inside(folder: Path, name: str) -> Path:
    """A name that the hub gave must not lead out of the folder."""
    parts = name.split("/")
    if any(part in ("", ".", "..") or Path(part).name != part or "\0" in part for part in parts):
        raise malformed(f"{name!r} is not a name in a folder")
    return folder.joinpath(*parts)


def walk(top: Path) -> tuple[list[str], list[str], list[str]]:
    """The folders and files below `top`, and what is left out."""
    folders: list[str] = []
    files: list[str] = []
    skipped: list[str] = []
    left = [""]
    while left:
        above = left.pop()
        for entry in sorted(os.scandir(top / above), key=lambda each: each.name):
            name = above + entry.name
            if re.search("[\ud800-\udfff]", name):
                skipped.append(name)
            elif entry.is_dir(follow_symlinks=False):
                folders.append(name)
                left.append(f"{name}/")
            elif not re.fullmatch(r"\.muxline-[0-9a-f]{16}\.part", entry.name):
                (files if os.path.isfile(entry) else skipped).append(name)
    return folders, files, skipped


class Part:
    """Holds a file's first bytes beside it, under the name that the command gives them too."""

    def __init__(self, target: Path) -> None:
        self._target = target = Path(os.path.realpath(target))
        key = hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]
        self._path = target.with_name(f".muxline-{key}.part")
        os.makedirs(target.parent, exist_ok=True)
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
        # What replaces a private file is private from its first byte.
        self.file = open(os.open(self._path, flags, 0o600 if target.exists() else 0o666), "r+b")  # noqa: SIM115
        if not self._lock():
            self.file.close()
            raise MuxlineError("LIMIT_EXCEEDED", f'Another transfer is writing "{target}"')

    def finish(self) -> None:
        self.file.flush()
        os.fsync(self.file.fileno())
        if not self._is_ours():
            raise MuxlineError("CANCELED", f'A newer transfer of "{self._target}" took over')
        with suppress(OSError):
            shutil.copymode(self._target, self._path)
        if sys.platform == "win32":
            self.file.close()
        os.replace(self._path, self._target)
        with suppress(OSError):
            folder = os.open(self._target.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def __enter__(self) -> Part:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        """The bytes of an interrupted transfer are kept, unless they are wrong or fill the disk."""
        with suppress(OSError), self.file:
            damaged = isinstance(error, MuxlineError) and error.code == "HANDLER_FAILED"
            full = isinstance(error, OSError) and error.errno in _FULL
            if error and self._is_ours() and (damaged or full or self.file.seek(0, 2) == 0):
                self._path.unlink()

    def _is_ours(self) -> bool:
        with suppress(OSError):
            return os.path.samestat(os.fstat(self.file.fileno()), os.stat(self._path))
        return False

    def _lock(self) -> bool:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self.file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                # Some network disks have no locks.
                return not isinstance(error, BlockingIOError)
        return self._is_ours()
