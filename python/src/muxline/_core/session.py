"""A client's session. It outlives its carriers, and each message in it gets exactly one result."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any

from . import frames
from .errors import MuxlineError, heard, malformed, reason
from .exchange import DUPLEX, ORDERED, Exchange, Stream
from .frames import ACK, DATA, DONE, MAX_SMALL_BYTES, MESSAGE, OPEN, FrameReader, Piece
from .limits import Limits, MiB
from .outbox import ANSWERS, OVERHEAD_BYTES, Outbox
from .pacer import Pacer

MAX_UNACKNOWLEDGED_BYTES = 64 * MiB
# Up to this much of small messages and results, their acknowledgement may wait for other traffic.
_DELAYED_ACK_BYTES = 2048
_SILENT_BEATS = 3
_MAX_EMPTY_FRAMES = 1024


class Session:
    def __init__(
        self,
        framing: str,
        chunk_size: int,
        limits: Limits,
        theirs: Limits,
        wake: Callable[[], None],
        on_arrival: Callable[[Exchange], None],
    ) -> None:
        """`wake` asks for a call of `next_batch` soon."""
        self.limits = limits
        self.wake = wake
        self.on_over: Callable[[], None] = lambda: None
        self.outbox = Outbox(self, theirs)
        self.arrivals: dict[int, Exchange] = {}
        self.pacer = Pacer()
        # What all streams' windows take beyond their floors.
        self.borrowed = 0
        # Counts of bytes in whole frames, acknowledgements aside.
        self.received = self.sent = self.acknowledged = 0
        # Whether the acknowledgement and results that are owed go even if nothing else does.
        self.due = False
        self.heard = True
        self.closing = self.heard_closing = self.over = False
        # Why nothing new may be sent, and what ended it.
        self.refusal: MuxlineError | None = None
        self.error: MuxlineError | None = None
        self._framing = framing
        self._chunk_size = min(chunk_size, theirs.max_frame_bytes)
        self._on_arrival = on_arrival
        self._reader = FrameReader(framing, limits.max_frame_bytes)
        self._pieces: list[Piece] = []
        self._batched = 0
        # Each batch that is not acknowledged: the count at its end, its bytes, and when it left.
        self._log: deque[tuple[int, list[Piece], float | None]] = deque()
        self._reported = self._done_from = self._done_count = 0
        self._received_at = 0.0
        self._next_id = 2
        self._pending = self._streams = self._silent_beats = self._empty_frames = 0
        self._spoke = self._streams_moved = True

    @property
    def owes(self) -> bool:
        return self._reported < self.received or self._done_count > 0

    @property
    def idle(self) -> bool:
        """Whether a goodbye could cut off no message and no result."""
        unsent = self._batched or self._done_count or self.acknowledged < self.sent
        return not (unsent or self.pending)

    @property
    def pending(self) -> bool:
        """Whether anyone waits for a message's result."""
        started = (not message.settled for message, _ in self.outbox.started.values())
        queued = (lane.queue for lane in self.outbox.lanes.values())
        return bool(self.arrivals) or any(started) or any(queued)

    def send(self, name: str, meta: bytes, payload: bytes, priority: int = 0) -> Exchange:
        if len(payload) <= MAX_SMALL_BYTES:
            message = Exchange(self, name, meta, payload)
        else:
            message = Stream(self, name, meta, ORDERED, priority, len(payload))
            message.payload, message.ended = payload, True
        self.outbox.add(message)
        return message

    def open(self, name: str, meta: bytes, kind: int, priority: int, size: int | None) -> Stream:
        stream = Stream(self, name, meta, kind, priority, size)
        stream.ended = kind != DUPLEX
        self.outbox.add(stream)
        return stream

    def accept(self, message: Exchange, hurry: bool = True) -> None:
        """Gives the other side's message the result `done`."""
        if message.settled:
            return
        if message.id != self._done_from + 2 * self._done_count:
            self._write_results()
        if self._done_count == 0:
            self._done_from = message.id
        self._done_count += 1
        self.due |= hurry
        self._release(message, None)
        self.wake()

    def abort(self, message: Exchange, error: MuxlineError) -> None:
        """Cancels a message of ours, or fails one of theirs."""
        if message.settled:
            return
        if message.id in self.arrivals:
            self.write(frames.FAIL, message.id, error.code.encode(), reason(error).encode())
            self._release(message, error)
        else:
            self.outbox.cancel(message, error)

    def write(self, kind: int, *fields: int | bytes) -> None:
        frame = frames.head(kind, *fields)
        self._pieces.append(frame)
        self._batched += len(frame)
        self.wake()

    def write_payload(self, payload: Piece, kind: int, *fields: int | bytes) -> None:
        for piece in frames.with_payload(self._framing, payload, kind, *fields):
            self._pieces.append(piece)
            self._batched += len(piece)
        self.wake()

    def next_batch(self, now: float, bulk: bool = True) -> list[Piece]:
        """What to send now. Call it until it gives nothing."""
        outbox, pacer = self.outbox, self.pacer
        while bulk and outbox.flows and self._batched < pacer.batch_bytes and not self.over:
            if not pacer.room(self.sent + self._batched - self.acknowledged, now):
                break
            outbox.emit(min(self._chunk_size, pacer.batch_bytes))
        if not (self._batched or (self.due and self.owes)):
            return []
        self._write_results()
        if self._reported < self.received:
            self._reported = self.received
            at = int(self._received_at * 1e6)
            self._pieces.insert(0, frames.head(ACK, self.received, at, max(0, int(now * 1e6) - at)))
        batch = self._pieces
        if self._batched:
            self.sent += self._batched
            self._log.append((self.sent, batch, now))
        self._pieces, self._batched, self.due, self._spoke = [], 0, False, True
        return batch

    def receive(self, data: bytes | bytearray, now: float) -> None:
        """Raises if the other side has broken a rule."""
        for kind, fields, payload, size in self._reader.feed(data):
            if self.over:
                return
            if kind == ACK:
                self._on_ack(fields, now)
                continue
            self.received += size
            self._received_at = now
            empty = kind > frames.GOODBYE or (kind == DATA and not payload)
            self._empty_frames = self._empty_frames + 1 if empty else 0
            if self._empty_frames > _MAX_EMPTY_FRAMES:
                raise malformed("too many frames in a row were empty or unknown")
            if kind in (MESSAGE, OPEN):
                self._on_message(kind, fields, payload)
            elif kind == DONE:
                for id in range(fields[0], fields[0] + 2 * fields[1], 2):
                    if not self.over:
                        self.outbox.finish(id, None)
            else:
                self._on_frame(kind, fields, payload)
            self.due |= kind != MESSAGE and kind != DONE
        self.due |= self.received - self._reported >= _DELAYED_ACK_BYTES or self.refusal is not None

    def resume(self, acknowledged: int) -> list[list[Piece]]:
        """Goes on over a new carrier, and returns what must be sent on it first."""
        self._acknowledge(acknowledged)
        self._reader = FrameReader(self._framing, self.limits.max_frame_bytes)
        self._reported, self._silent_beats, self.heard = self.received, 0, True
        # It may be another path altogether, and what is sent again says nothing of its delay.
        self.pacer = Pacer()
        log, self._log = self._log, deque()
        for end, batch, _ in log:
            self._log.append((end, [b"".join(batch)[acknowledged - end :]], None))
            acknowledged = end
        self.write(frames.PING)
        return [batch for _, batch, _ in self._log]

    def beat(self) -> bool:
        """Returns whether the link lives. It counts beats and not time, so a late timer is safe."""
        self._silent_beats = 0 if self.heard else self._silent_beats + 1
        if self._silent_beats == 1 or not self._spoke:
            self.write(frames.PING)
        if self.heard:
            self.outbox.beat(self._streams_moved)
        for message in self._all():
            if isinstance(message, Stream):
                message.beat()
        self.heard = self._spoke = self._streams_moved = False
        return self._silent_beats < _SILENT_BEATS

    def close(self) -> None:
        self.closing = True
        self.refusal = MuxlineError("CLOSED", "The connection is closing and takes no new messages")
        self.write(frames.CLOSING)

    def destroy(self, error: MuxlineError | None, goodbye: bool = True) -> None:
        if self.over:
            return
        if goodbye:
            self._write_results()
            said = (error.code.encode(), reason(error).encode()) if error else (b"", b"")
            self.write(frames.GOODBYE, *said)
        self.over, self.error = True, error
        why = f": {error.message}" if error else ""
        self.refusal = MuxlineError("CLOSED", f"The connection is closed{why}")
        self._log.clear()
        for lane in list(self.outbox.lanes.values()):
            self.outbox.fail_queued(lane, error or self.refusal)
        for message in self._all():
            message.settle(error or self.refusal)
        self.wake()
        self.on_over()

    def _all(self) -> list[Exchange]:
        return [*(message for message, _ in self.outbox.started.values()), *self.arrivals.values()]

    def _write_results(self) -> None:
        if self._done_count:
            self.write(DONE, self._done_from, self._done_count)
            self._done_count = 0

    def _release(self, message: Exchange, error: MuxlineError | None) -> None:
        del self.arrivals[message.id]
        self._pending -= message.cost
        self._streams -= isinstance(message, Stream)
        message.settle(error)

    def _acknowledge(self, count: int) -> float | None:
        """Returns when the batch that ends at `count` left, if there is one."""
        if not self.acknowledged <= count <= self.sent:
            raise malformed(f"it acknowledged {count} bytes of {self.sent}")
        self.acknowledged = count
        end, left_at = 0, None
        while self._log and self._log[0][0] <= count:
            end, _, left_at = self._log.popleft()
        return left_at if end == count else None

    def _on_ack(self, fields: list[int], now: float) -> None:
        count, time_us, delay_us = fields
        left_at = self._acknowledge(count)
        if left_at is not None:
            delay, round_trip = time_us / 1e6 - left_at, now - left_at - delay_us / 1e6
            self.pacer.acknowledged(delay, round_trip, count, self.sent, now)

    def _on_message(self, kind: int, fields: list[Any], payload: bytes) -> None:
        id, name, meta = fields[0], fields[1].decode(errors="replace"), fields[2]
        if id != self._next_id:
            raise malformed(f"message {id} came where {self._next_id} was due")
        self._next_id += 2
        if kind == MESSAGE:
            message = Exchange(self, name, meta, payload)
            message.cost = len(fields[1]) + len(meta) + len(payload) + OVERHEAD_BYTES
            self._pending += message.cost
        elif fields[3] > DUPLEX:
            raise malformed(f"stream {id} is of an unknown kind")
        else:
            size = fields[5] - 1 if fields[5] and fields[3] != DUPLEX else None
            message = Stream(self, name, meta, fields[3], fields[4], size)
            message.finished = message.ending = message.kind != DUPLEX
            self._streams += 1
        limits = self.limits
        if self._pending > limits.max_pending_bytes or self._streams > limits.max_open_streams:
            raise malformed("it went beyond maxPendingBytes or maxOpenStreams")
        message.id = id
        self.arrivals[id] = message
        if self.closing and name not in ANSWERS:
            self.abort(message, MuxlineError("CLOSED", "The other side is closing the connection"))
        else:
            self._on_arrival(message)

    def _on_frame(self, kind: int, fields: list[Any], payload: bytes) -> None:
        if DATA <= kind <= frames.WANT:
            stream = self._stream(fields[0])
            self._streams_moved = True
            if stream and kind == frames.CREDIT:
                stream.add_credit(fields[1])
            elif stream:
                stream.receive(kind, fields, payload)
            return
        texts = [each.decode(errors="replace") for each in fields if isinstance(each, bytes)]
        if kind == frames.FAIL:
            self.outbox.finish(fields[0], heard(*texts))
        elif kind == frames.CANCEL and fields[0] in self.arrivals:
            canceled = MuxlineError("CANCELED", f"The sender gave up: {texts[1]}")
            self.abort(self.arrivals[fields[0]], canceled)
        elif kind == frames.CLOSING:
            self.heard_closing = True
            self.refusal = MuxlineError("CLOSED", "The other side is closing the connection")
            for lane in list(self.outbox.lanes.values()):
                if lane.name not in ANSWERS:
                    self.outbox.fail_queued(lane, self.refusal)
        elif kind == frames.GOODBYE:
            why = f"The other side ended the connection, saying: {texts[1]}"
            self.destroy(heard(texts[0], why, "CONNECTION_LOST") if texts[0] else None, False)

    def _stream(self, id: int) -> Stream | None:
        """None for one that is over: its frames may still have been on their way."""
        if not 0 < id < (self.outbox.next_id if id % 2 else self._next_id):
            raise malformed(f"stream {id} was never opened")
        message = self.outbox.started.get(id, (None,))[0] if id % 2 else self.arrivals.get(id)
        if message is None or message.settled:
            return None
        if not isinstance(message, Stream):
            raise malformed(f"message {id} takes no data")
        return message
