"""Virtual time: it goes only as far as leaves every sender time for its next burst, so results do
not depend on the host's load."""

import functools
import math
import threading
import time as wall
from collections.abc import Callable
from typing import Protocol

from ..link.timeline import Burst
from ._doze import Doze
from ._front_end import Chunk, Receiver
from ._world import SERVER, World

_FIRST_LOOK = 2e-4  # seconds of samples that a link gets before its first burst is due
_BUFFER = 2.0  # seconds that a receiver holds for a reader that lags
#: Seconds of samples. A reader that is further behind has stalled, even if the air does not wait.
_BACKLOG_OF_A_STALL = 0.1
_IDLE_FRAME = 0.012  # seconds; an idle link makes a frame within that, unless its frames are longer
_PATIENCE = 5.0  # seconds, on the wall clock, before a silent sender is taken for dead


class Medium(Protocol):
    """What an emulated radio needs of the air, in this process or in another."""

    num_nodes: int
    sample_rate: float
    frequency: float

    @property
    def over(self) -> bool:
        """Whether the server's receiver has stopped, and no radio has started since."""

    def open_transmitter(self, radio: int) -> None: ...

    def close_transmitter(self, radio: int) -> None: ...

    def open_receiver(self, radio: int) -> None: ...

    def retune(self, radio: int) -> None: ...

    def set_over(self, over: bool) -> None: ...

    def transmit(self, radio: int, burst: Burst) -> bool:
        """Sends a burst, and returns False if it is late, and so lost wholly or in part."""

    def receive(self, radio: int, most: int, patience: float) -> Chunk | None:
        """Returns up to `most` new samples, or None, to a radio with a thread of its own.

        If there are none yet, it moves time on if it can, or waits a little.
        """


class VirtualTimeMedium:
    def __init__(
        self,
        world: World,
        snr_db: float,
        *,
        sample_rate: float,
        frequency: float,
        latency: float,
        real_time: bool,
    ) -> None:
        self.world, self.snr_db, self.num_nodes = world, snr_db, len(world.paths)
        self.sample_rate, self.frequency = sample_rate, frequency
        self._latency, self._real_time = round(latency * sample_rate), real_time
        self._held = _BUFFER * sample_rate
        #: In samples of the server's clock, from 0.
        self.now = 0.0
        self.over = False
        self._receivers: dict[int, Receiver] = {}
        self._next_bursts: dict[int, float] = {}  # no burst of this radio starts sooner
        self._worth_waiting_for: set[int] = set()  # the radios that may send after a stall
        self._latest_starts: dict[int, float] = {}
        self._busy_until: dict[int, float] = {}
        self._lost_heads: dict[int, int | None] = {}  # of each radio's next burst; None for all
        #: For each radio that wants to know: what to call when it is taken for dead.
        self.on_silence: dict[int, Callable[[], object]] = {}
        self._changed, self._doze = threading.Condition(), Doze()
        self._moved_at = self._due_at = self._tried_at = wall.monotonic()

    @property
    def _after_a_look(self) -> float:
        return self.now + self._latency + _FIRST_LOOK * self.sample_rate

    def open_transmitter(self, radio: int) -> None:
        with self._changed:
            self._next_bursts[radio] = self._after_a_look
            self._worth_waiting_for.add(radio)
            self._moved_at = wall.monotonic()

    def close_transmitter(self, radio: int) -> None:
        with self._changed:
            self._next_bursts.pop(radio, None)
            self._worth_waiting_for.discard(radio)
            self._changed.notify_all()

    def open_receiver(self, radio: int) -> None:
        with self._changed:
            self._receivers[radio] = self.world.new_receiver(radio, self.now)
            self._receivers[radio].set_noise(self.snr_db, self.world.energy)
            if radio in self._next_bursts:  # its first look may have passed before it listened
                self.open_transmitter(radio)

    def close_receiver(self, radio: int) -> None:
        with self._changed:
            self._receivers.pop(radio, None)

    def set_over(self, over: bool) -> None:
        with self._changed:
            self.over, self._moved_at = over, wall.monotonic()

    def allow_dozing(self, frame: int = 0) -> None:
        """Lets the air doze unless a host keeps it awake. `frame` is the latest one's period."""
        self._doze.step = max(frame, _IDLE_FRAME * self.sample_rate)

    def keep_awake(self) -> None:
        """Keeps the air from dozing for a moment."""
        with self._changed:
            self._doze.keep_awake()
            self._changed.notify_all()

    @property
    def is_dozing(self) -> bool:
        return self._doze.is_dozing

    def set_snr_db(self, snr_db: float) -> None:
        with self._changed:
            self.snr_db = snr_db
            for receiver in self._receivers.values():
                receiver.set_noise(snr_db, self.world.energy)

    def retune(self, radio: int) -> None:
        with self._changed:
            self.world.retune(radio)
            if radio in self._receivers:
                self._receivers[radio].broken = True

    def overflow(self, radio: int, samples: int) -> None:
        with self._changed:
            if receiver := self._receivers.get(radio):
                receiver.skip_to(receiver.time + samples)

    def prepare_to_read(self, radio: int, expected_time: int) -> None:
        """Readies the receiver of a node in another process, which may have stalled or lost
        samples. The node expects its next samples to be of this time."""
        with self._changed:
            if radio not in self._receivers:  # it was opened on the air of a server before this one
                self.open_receiver(radio)
                self.open_transmitter(radio)
            self._readmit_if_left_behind(radio)
            if (receiver := self._receivers[radio]).time != expected_time:
                receiver.broken = True  # so the next samples say their time
                # The node needs the lost samples for the burst that it has promised. So that
                # promise is put off, or the air and the node would wait for each other.
                if radio in self._next_bursts:
                    self._next_bursts[radio] = max(self._next_bursts[radio], self._after_a_look)

    def _readmit_if_left_behind(self, radio: int) -> None:
        """Drops the backlog of a node that the air has gone on without, as a radio's short queue
        would. Its host would answer each old beacon too late, and so seem to need a longer lead.
        The air then waits for it again, but only once until it has sent."""
        receiver = self._receivers[radio]
        now = self.world.oscillators[radio].device_time(self.now)[0]
        is_awaited = self._next_bursts.get(radio, -math.inf) >= self.now
        if not is_awaited and now - receiver.time > _BACKLOG_OF_A_STALL * self.sample_rate:
            receiver.skip_to(now)
            if radio in self._worth_waiting_for:
                self.open_transmitter(radio)
                self._worth_waiting_for.remove(radio)

    def withdraw_bursts_after(self, radio: int, time: int) -> None:
        """Takes back a radio's bursts that were to start after this time on its clock."""
        with self._changed:
            start = self.world.oscillators[radio].air_time(time)
            if self._latest_starts.get(radio, start) > start >= self.now:
                del self._latest_starts[radio], self._busy_until[radio]
                for listener, receiver in self._receivers.items():
                    heard = self.world.oscillators[listener].device_time(start)[0]
                    receiver.arrivals = [
                        each
                        for each in receiver.arrivals
                        if each.sender != radio or each.time < heard
                    ]

    def spoil_burst(self, radio: int, head: int | None) -> None:
        with self._changed:
            self._lost_heads[radio] = head

    def jump_carrier(self, radio: int, hertz: float) -> None:
        with self._changed:
            self.world.oscillators[radio].jump(self.now, hertz / self.sample_rate)

    def transmit(self, radio: int, burst: Burst) -> bool:
        with self._changed:
            clock, silent = self.world.oscillators[radio], not burst.samples.any()
            start = clock.air_time(burst.time)
            lost_head = 0 if silent else self._lost_heads.pop(radio, 0)
            on_time = start >= max(self.now + self._latency, self._busy_until.get(radio, 0)) - 1e-3
            if on_time:
                self._latest_starts[radio] = start
                self._busy_until[radio] = clock.air_time(burst.time + len(burst.samples))
            if on_time and lost_head is not None and not silent:
                radiated = self.world.radiate(radio, burst.samples)
                radiated[:lost_head] = 0
                for listener, receiver in self._receivers.items():
                    if (listener == SERVER) != (radio == SERVER):
                        receiver.arrivals += self.world.arrivals(radio, listener, start, radiated)
            self._next_bursts[radio] = clock.air_time(burst.next_time)
            self._worth_waiting_for.add(radio)
            self._moved_at = wall.monotonic()
            self._changed.notify_all()
            return bool(on_time and lost_head == 0)

    def advance(self, at_least: float = 0, until: float = math.inf) -> bool:
        """Moves time on as far as the senders allow, and no further than `until`.

        If they allow nothing, it moves on by `at_least` samples and returns False.
        """
        limit = min(min(self._next_bursts.values(), default=0) - self._latency, until)
        moved = limit >= self.now + 1
        self.now = min(limit, self.now + self._held / 2) if moved else self.now + at_least
        for radio, receiver in self._receivers.items():
            oldest = self.world.oscillators[radio].device_time(self.now - self._held)[0]
            if receiver.time < oldest:
                receiver.skip_to(oldest)
        return moved

    def take(self, radio: int, most: int) -> Chunk | None:
        """Returns at most so many of a radio's samples up to now, or None if there are none."""
        receiver = self._receivers[radio]
        count = min(most, self.world.oscillators[radio].device_time(self.now)[0] - receiver.time)
        log_gain = functools.partial(self.world.log_gain, radio, oldest=self.now - 2 * self._held)
        return receiver.read(count, log_gain) if count > 0 else None

    def receive(self, radio: int, most: int, patience: float) -> Chunk | None:
        with self._changed:
            chunk = self.take(radio, most)
            if chunk is None:
                self._move_on(patience)
                chunk = self.take(radio, most)
        if chunk and self._real_time and radio == SERVER:
            self._keep_pace(chunk.samples.shape[1] / self.sample_rate)
        return chunk

    def _keep_pace(self, seconds: float) -> None:
        """Sleeps for what is left of these seconds, after the work of emulating them."""
        now = wall.monotonic()
        self._due_at = max(self._due_at + seconds, now)
        wall.sleep(self._due_at - now)

    def _move_on(self, patience: float) -> None:
        while (until := self._doze.limit(self.now)) < self.now + 1:
            if not patience:
                return
            self._changed.wait(self._doze.rest_of_nap)
        tried_at, self._tried_at = self._tried_at, wall.monotonic()
        # A running air tries many times a second. So after a gap of half its patience, it is this
        # process that has stood still, and not the senders.
        if self._tried_at - tried_at > _PATIENCE / 2:
            self._moved_at = self._tried_at
        if self.advance(until=until):
            self._moved_at = wall.monotonic()
            self._changed.notify_all()
        elif not self._next_bursts:  # nobody to wait for, so time passes as on the wall
            self._changed.wait(0.001)
            self.advance(0 if self._next_bursts else 0.001 * self.sample_rate)
        elif wall.monotonic() - self._moved_at > _PATIENCE:
            due = self.now + 1 + self._latency
            for radio in [k for k, time in self._next_bursts.items() if time < due]:
                del self._next_bursts[radio]
                self.on_silence.get(radio, lambda: None)()
        else:
            self._changed.wait(patience)
