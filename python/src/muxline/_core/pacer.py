"""How much bulk data may be in flight, so that the link is full and its queue is short.

Each acknowledgement says when its bytes arrived, so the delay in our direction is known but for a
constant. The lowest delay is the path, and the rest is queue. Once a round trip, the window is
scaled to leave the target queue, as in FAST TCP. While there is no queue, it grows ever faster.
"""

from math import inf

TARGET_QUEUE = 0.005
# A control message waits for the batch on the wire, so a batch is worth this long.
BATCH_TIME = 0.002
SMALLEST_BATCH = 1024
LARGEST_BATCH = 256 * 1024
FIRST_WINDOW = 16 * 1024
SMALLEST_WINDOW = 4 * SMALLEST_BATCH
LARGEST_WINDOW = 32 * 1024 * 1024
FIRST_GAIN = 0.03
# Longer than most pauses of an event loop, so that one of them cannot fill a round.
SHORTEST_ROUND = 0.01
# Paths change and clocks drift. This often, the queue is emptied and older delays are forgotten.
PROBE_INTERVAL = 4.0
# A window that has not been filled for this long says nothing about the link.
STALE_AFTER = 2.0


class Pacer:
    def __init__(self) -> None:
        self.window: float = FIRST_WINDOW
        self.batch_bytes = 2 * SMALLEST_BATCH
        self.round_trip = inf
        self._gain = 1.0
        # What the bytes that are acknowledged in this round were sent under.
        self._earlier_window: float = self.window
        self._probing = False
        self._filled_at = self._round_began = self._probed_at = -inf
        self._round_ends = 0
        self._round_delay = inf
        # The lowest delay and round trip since the last probe, and in the interval before.
        self._lowest = self._lowest_before = (inf, inf)

    def room(self, in_flight: int, now: float) -> bool:
        """Whether more bulk may go now."""
        if in_flight == 0 and now - self._filled_at > STALE_AFTER:
            self.window = self._earlier_window = min(self.window, FIRST_WINDOW)
            self._gain = 1.0
        share = 1 - min(0.5, 3 * TARGET_QUEUE / self.round_trip) if self._probing else 1
        if in_flight < share * self.window:
            return True
        self._filled_at = now
        return False

    def acknowledged(
        self, delay: float, round_trip: float, position: int, sent: int, now: float
    ) -> None:
        """A batch that ended at `position` has arrived, when `sent` bytes have gone in all."""
        lowest = self._lowest
        if delay < lowest[0] or round_trip < lowest[1]:
            lowest = self._lowest = (min(lowest[0], delay), min(lowest[1], round_trip))
        if delay < self._round_delay:
            self._round_delay = delay
        if position <= self._round_ends or now - self._round_began < SHORTEST_ROUND:
            return
        self.round_trip = path = max(1e-4, min(lowest[1], self._lowest_before[1]))
        queue = self._round_delay - min(lowest[0], self._lowest_before[0])
        window = self.window
        if self._filled_at >= self._round_began and not self._probing:
            # The few bytes more keep a slow link full, and make flows that share one converge.
            fitting = self._earlier_window * (path + TARGET_QUEUE) / (path + queue)
            if queue < TARGET_QUEUE / 2:
                window *= 1 + self._gain
                self._gain = min(1.0, 2 * self._gain)
            else:
                window = fitting + 2 * SMALLEST_BATCH
                self._gain = FIRST_GAIN
        self._earlier_window = self.window
        self.window = min(max(window, SMALLEST_WINDOW), LARGEST_WINDOW)
        worth = int(self.window * BATCH_TIME / (path + TARGET_QUEUE))
        self.batch_bytes = min(max(worth, SMALLEST_BATCH), LARGEST_BATCH)
        self._probing = now - self._probed_at > PROBE_INTERVAL
        if self._probing:
            self._probed_at, self._lowest_before, self._lowest = now, lowest, (inf, inf)
        self._round_began, self._round_ends, self._round_delay = now, sent, inf
