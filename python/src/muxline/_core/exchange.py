"""One message or stream, from its first frame to its result."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

from .errors import MuxlineError, invalid, malformed
from .frames import CREDIT, DATA, END, WANT, Piece

if TYPE_CHECKING:
    from .session import Session

PLAIN, ORDERED, DUPLEX = range(3)
PRIORITIES = ("normal", "high", "low")
_WEIGHTS = (4, 16, 1)
# Every stream starts with this much credit, which counts against no limit.
FLOOR_BYTES = 32768
_TINY_BYTES = 1024
# Credit should never be what holds a stream back, even if the receiver grants a third of the wish.
_WISH_PER_WINDOW = 6
# A reader earns its window, so that one which stalls early has tied up little.
_WINDOW_PER_BYTE_TAKEN = 16


class Exchange:
    """By itself, a message that is one frame."""

    id = 0
    kind = ORDERED
    # What it counts as against the receiver's limit while it has no result.
    cost = 0
    settled = False
    error: MuxlineError | None = None
    on_settled: Callable[[MuxlineError | None], object] | None = None

    def __init__(self, session: Session, name: str, meta: bytes, payload: bytes | None) -> None:
        self.session = session
        self.name = name
        self.meta = meta
        self.payload = payload

    def settle(self, error: MuxlineError | None) -> None:
        if self.settled:
            return
        self.settled, self.error, self.payload = True, error, None
        tell, self.on_settled = self.on_settled, None
        if tell:
            tell(error)


class Flow:
    """What takes turns on a busy link, by bytes in the ratio of the weights."""

    weight = _WEIGHTS[0]
    scheduled = False
    served = 0.0

    def emit(self, most: int) -> int | None:
        """Writes a frame, and returns its size. None if it has to wait for something."""
        raise NotImplementedError


class Stream(Exchange, Flow):
    """Bytes under credit, in one direction or both."""

    def __init__(
        self, session: Session, name: str, meta: bytes, kind: int, priority: int, size: int | None
    ) -> None:
        super().__init__(session, name, meta, None)
        self.kind, self.priority, self.size = kind, priority, size
        self.weight = _WEIGHTS[priority if priority < len(_WEIGHTS) else 0]
        self.on_change: Callable[[], None] = lambda: None
        # What comes in. The bytes here and the credit that the other side holds fit the window.
        self.chunks: deque[bytes] = deque()
        self.ended = False
        self._received = self._buffered = 0
        self._granted = self._window = self._wanted = FLOOR_BYTES
        # What goes out.
        self.sent = self.backlog = 0
        self.ending = self.finished = False
        self._unsent: deque[Piece] = deque()
        self._credit = self._wish = FLOOR_BYTES
        self._sent_at_beat = 0

    def settle(self, error: MuxlineError | None) -> None:
        if error and not self.settled:
            self.chunks.clear()
        self._unsent.clear()
        self._resize(FLOOR_BYTES)
        super().settle(error)
        self.on_change()

    def write(self, data: bytes) -> None:
        if self.size is not None and self.sent + self.backlog + len(data) > self.size:
            raise invalid(f"The source is longer than its stated {self.size} bytes")
        self.backlog += len(data)
        unsent = self._unsent
        if unsent and len(data) + len(unsent[-1]) < 4 * _TINY_BYTES:
            unsent[-1] = bytes(unsent[-1]) + data
        elif data:
            unsent.append(data)
        self.session.outbox.schedule(self)

    def end(self) -> None:
        if self.size is not None and self.sent + self.backlog < self.size:
            raise invalid(f"The source is shorter than its stated {self.size} bytes")
        self.ending = True
        self.session.outbox.schedule(self)

    def emit(self, most: int) -> int | None:
        if self.id == 0 or self.settled or self.finished:
            return None
        session, size = self.session, 0
        if self._unsent and self._credit > 0:
            wish = int(_WISH_PER_WINDOW * session.pacer.window)
            if wish > 1.5 * self._wish and 2 * (self.sent + self.backlog) > FLOOR_BYTES:
                self._wish = wish
                session.write(WANT, self.id, wish, 0)
            piece = self._unsent.popleft()
            size = min(len(piece), most, self._credit)
            if size < len(piece):
                view = memoryview(piece)
                self._unsent.appendleft(view[size:])
                piece = view[:size]
            session.write_payload(piece, DATA, self.id)
            self._credit -= size
            self.sent += size
            self.backlog -= size
        elif self._unsent or not self.ending:
            return None
        if self.ending and not self._unsent:
            self.finished = True
            session.write(END, self.id)
        self.on_change()
        return size

    def add_credit(self, size: int) -> None:
        self._credit += size
        self.session.outbox.schedule(self)

    def beat(self) -> None:
        """Credit cannot be taken back, so a stream that has gone quiet gives it up for others."""
        idle = self.sent == self._sent_at_beat and not (self.backlog or self.ending or self.settled)
        if idle and self._credit > FLOOR_BYTES:
            self.session.write(WANT, self.id, FLOOR_BYTES, self._credit - FLOOR_BYTES)
            self._credit = self._wish = FLOOR_BYTES
        self._sent_at_beat = self.sent

    def receive(self, kind: int, fields: list[int], payload: bytes) -> None:
        if self.ended:
            raise malformed(f"stream {self.id} takes no more data")
        if kind == DATA:
            self._granted -= len(payload)
            self._received += len(payload)
            self._buffered += len(payload)
            if self.chunks and len(self.chunks[-1]) < _TINY_BYTES:
                self.chunks[-1] += payload
            elif payload:
                self.chunks.append(payload)
        elif kind == WANT:
            self._wanted = fields[1]
            self._granted -= fields[2]
        else:
            self.ended = True
        if self._granted < 0:
            raise malformed(f"stream {self.id} went beyond its credit")
        if self.size is not None and self.id % 2 == 0 and self._wrong_size(self.size):
            raise malformed(f"stream {self.id} does not have its stated size")
        if kind == WANT:
            self._grant()
        self.on_change()

    def take(self) -> bytes:
        chunk = self.chunks.popleft()
        self._buffered -= len(chunk)
        self._grant()
        return chunk

    def _wrong_size(self, size: int) -> bool:
        return self._received > size or (self.ended and self._received < size)

    def _grant(self) -> None:
        if self.ended or self.settled:
            return
        pool = self.session.limits.max_buffered_bytes
        held = self._granted + self._buffered
        earned = _WINDOW_PER_BYTE_TAKEN * (self._received - self._buffered)
        free = pool - self.session.borrowed
        target = min(self._wanted, earned, pool // 4, self._window + free)
        self._resize(max(FLOOR_BYTES, held, target))
        more = self._window - held
        if 4 * more >= self._window:
            self._granted += more
            self.session.write(CREDIT, self.id, more)

    def _resize(self, window: int) -> None:
        self.session.borrowed += window - self._window
        self._window = window
