"""Our messages: when each may start, and whose bytes go next on a busy link."""

from __future__ import annotations

import heapq
import itertools
from collections import deque
from typing import TYPE_CHECKING

from .errors import MuxlineError, anew, malformed, reason
from .exchange import ORDERED, Exchange, Flow, Stream
from .frames import CANCEL, MAX_SMALL_BYTES, MESSAGE, OPEN
from .limits import Limits

if TYPE_CHECKING:
    from .session import Session

ANSWER, BYTES_ANSWER = ANSWERS = ("muxline/answer", "muxline/answer/bytes")
OVERHEAD_BYTES = 256
# A handler with no more than this under way is not paced: it may be a control message's.
_EXPRESS_BYTES = 16384
# What a flood has queued must not keep a control message, or a report of room, from another name.
_RESERVE_BYTES = 16 * 1024 * 1024
_STUCK_BEATS = 3


class Lane(Flow):
    """The messages to one name, which start in order. Other streams share the lane with no name."""

    def __init__(self, outbox: Outbox, name: str) -> None:
        self.name = name
        self.queue: deque[tuple[Exchange, int]] = deque()
        self.count = self.pending = self.stuck_beats = 0
        self._outbox = outbox

    def emit(self, most: int) -> int | None:
        if not self.queue:
            return None
        message, size = self.queue[0]
        if not message.settled and not self._outbox.start(message, self):
            return None
        self.queue.popleft()
        self._outbox.queued_bytes -= size
        if message.id == 0:
            self._outbox.leave(self)
        return message.cost


class Outbox:
    def __init__(self, session: Session, theirs: Limits) -> None:
        self.started: dict[int, tuple[Exchange, Lane]] = {}
        self.lanes: dict[str, Lane] = {}
        self.next_id = 1
        self.queued_bytes = 0
        self.flows: list[tuple[float, int, Flow]] = []
        self._session, self._theirs = session, theirs
        self._pending = self._streams = 0
        self._blocked: set[Lane] = set()
        self._served = 0.0
        self._order = itertools.count()

    def add(self, message: Exchange) -> None:
        session = self._session
        if session.refusal and (session.over or message.name not in ANSWERS):
            raise anew(session.refusal)
        name = message.name if message.kind == ORDERED else ""
        lane = self.lanes.get(name) or Lane(self, name)
        size = len(message.payload or b"") + len(message.meta) + OVERHEAD_BYTES
        small = not isinstance(message, Stream)
        if small:
            message.cost = size + len(name.encode())
        most = session.limits.max_queued_bytes
        reserve = _RESERVE_BYTES if small and not lane.queue else 0
        if self.queued_bytes and self.queued_bytes + size > most + reserve:
            why = f"More than max_queued_bytes ({most}) wait to be sent. Await earlier sends first"
            raise MuxlineError("LIMIT_EXCEEDED", why)
        self.lanes[name] = lane
        lane.count += 1
        if lane.queue or lane.pending > _EXPRESS_BYTES or not self.start(message, lane):
            lane.queue.append((message, size))
            self.queued_bytes += size
            self.schedule(lane)

    def start(self, message: Exchange, lane: Lane) -> bool:
        """Returns False if the receiver's limits leave no room for it yet."""
        if not self._admits(message, lane):
            self._blocked.add(lane)
            return False
        message.id = id = self.next_id
        self.next_id += 2
        self.started[id] = (message, lane)
        lane.stuck_beats = 0
        name, payload = message.name.encode(), message.payload
        if isinstance(message, Stream):
            self._streams += 1
            size = 0 if message.size is None else message.size + 1
            self._session.write(OPEN, id, name, message.meta, message.kind, message.priority, size)
            if payload is not None:
                # It counts as queued until its result.
                message.cost = len(payload)
                self.queued_bytes += len(payload)
                message.write(payload)
                message.end()
            self.schedule(message)
        else:
            self._pending += message.cost
            lane.pending += message.cost
            self._session.write_payload(payload or b"", MESSAGE, id, name, message.meta)
        message.payload = None
        return True

    def finish(self, id: int, error: MuxlineError | None) -> None:
        if id not in self.started:
            raise malformed(f"a result came for message {id}, which awaits none")
        message, lane = self.started[id]
        if isinstance(message, Stream):
            if not (error or message.settled or (message.finished and message.ended)):
                raise malformed(f"stream {id} was confirmed before its end")
            self._streams -= 1
            self.queued_bytes -= message.cost
        else:
            self._pending -= message.cost
            lane.pending -= message.cost
        del self.started[id]
        lane.stuck_beats = 0
        self.leave(lane)
        while self._blocked:
            self.schedule(self._blocked.pop())
        message.settle(error)

    def cancel(self, message: Exchange, error: MuxlineError) -> None:
        """One that has started keeps its share of the limits until its result comes."""
        if message.id:
            self._session.write(CANCEL, message.id, error.code.encode(), reason(error).encode())
        elif lane := self.lanes.get(message.name if message.kind == ORDERED else ""):
            self.schedule(lane)
        message.settle(error)

    def leave(self, lane: Lane) -> None:
        lane.count -= 1
        if lane.count == 0:
            del self.lanes[lane.name]

    def schedule(self, flow: Flow) -> None:
        if not flow.scheduled:
            flow.scheduled = True
            flow.served = max(flow.served, self._served)
            heapq.heappush(self.flows, (flow.served, next(self._order), flow))
            self._session.wake()

    def emit(self, most: int) -> None:
        """Gives a turn to the flow that has had the least."""
        self._served, _, flow = heapq.heappop(self.flows)
        flow.scheduled = False
        size = flow.emit(most)
        if size is not None:
            flow.served += min(size, most + MAX_SMALL_BYTES) / flow.weight
            self.schedule(flow)

    def beat(self, streams_moved: bool) -> None:
        """Fails what has waited on a limit while nothing moved, which may be a deadlock."""
        for lane in list(self._blocked):
            for_slot = lane.queue and isinstance(lane.queue[0][0], Stream)
            lane.stuck_beats = 0 if for_slot and streams_moved else lane.stuck_beats + 1
            if lane.stuck_beats >= _STUCK_BEATS:
                limit = "maxOpenStreams" if for_slot else "maxPendingBytes"
                why = f"The other side's {limit} is reached, and nothing has moved"
                self.fail_queued(lane, MuxlineError("LIMIT_EXCEEDED", why))

    def fail_queued(self, lane: Lane, error: MuxlineError) -> None:
        queue, lane.queue = lane.queue, deque()
        self._blocked.discard(lane)
        for _, size in queue:
            self.queued_bytes -= size
            self.leave(lane)
        for message, _ in queue:
            message.settle(error)

    def _admits(self, message: Exchange, lane: Lane) -> bool:
        if isinstance(message, Stream):
            return self._streams < self._theirs.max_open_streams
        most = self._theirs.max_pending_bytes
        free = most - self._pending
        if lane.pending == 0:
            return message.cost <= free
        # A quarter is kept for names with nothing pending, so a stuck handler holds back no other.
        return lane.pending + 2 * message.cost <= free - most // 4
