"""Rounds without end among four nodes, while each process meets one mishap after another."""

import fcntl
import math
import os
import random
import select
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sumcomp_client

from .node_testbed import NodeTestbed, node_testbed

NODES, TIMEOUT = 4, 12.0  # the second is of each call, in seconds
NAMES = "server", *(f"node {k}" for k in range(NODES))
ENDINGS = {"kill": signal.SIGKILL, "restart": signal.SIGTERM}
MISHAPS = *ENDINGS, "pause", "block its log", "close its log"
#: In the middle third of the run these are not ended, so that a leak has time to show.
SPARED = "server", "node 0"
_LONGEST_MISHAP, _LONGEST_CALM, _GIVE_UP = 15.0, 3.0, 90.0  # seconds; some outlast a call


def _values(step: int, node: int) -> Any:
    """Returns a node's integers. There are from 10 to 30,000 of them, as the step decides."""
    count = round(10 * 3000 ** random.Random(step).random())
    return np.random.default_rng([step, node]).integers(-1000, 1000, count)


class Recovery(NamedTuple):
    """Seconds from a mishap's end until every program has had a result."""

    first_result: float
    of_a_new_call: float  # which was made after that end


class Mishap(NamedTuple):
    at: float  # seconds into the run
    name: str
    kind: str
    lasted: float
    recovery: Recovery


class Memory(NamedTuple):
    at: float
    name: str
    process: int
    megabytes: float


@dataclass
class Outcome:
    results: int = 0
    wrong: int = 0
    longest_call: float = 0.0
    errors: Counter[str] = field(default_factory=Counter)
    mishaps: list[Mishap] = field(default_factory=list)
    memory: list[Memory] = field(default_factory=list)
    deaths: list[str] = field(default_factory=list)  # that nobody has asked for


class _Program(threading.Thread):
    """One node's user. It names its rounds, repeats a call that has failed, and checks each sum."""

    def __init__(self, index: int, outcome: Outcome, over: threading.Event) -> None:
        super().__init__(daemon=True)
        self._index, self._outcome, self._over, self._step = index, outcome, over, 0
        self.last_good_call = self.last_result = 0.0  # when it began, and when it ended

    def run(self) -> None:
        while not self._over.wait(0.1):
            with (
                suppress(ConnectionError),
                sumcomp_client.connect(self._index, on_wait=lambda line: None) as node,
            ):
                while not self._over.is_set():
                    self._call(node)

    def _call(self, node: Any) -> None:
        outcome, began = self._outcome, time.monotonic()
        try:
            values = _values(self._step, self._index)
            result = node.allreduce(values, round=self._step, timeout=TIMEOUT)
        except (OSError, ValueError) as error:
            outcome.errors[type(error).__name__] += 1
            if isinstance(error, sumcomp_client.RoundMissedError):
                self._step = max(int(error.current_round or 0), self._step + 1)
            elif isinstance(error, ConnectionError):
                raise
        else:
            truth = sum(_values(self._step, node) for node in range(NODES))
            outcome.results += 1
            outcome.wrong += not np.array_equal(result.values, truth)
            self._step += 1
            self.last_good_call, self.last_result = began, time.monotonic()
        finally:
            outcome.longest_call = max(outcome.longest_call, time.monotonic() - began)


class _LogPipe:
    """A process's log, which is copied to a file until it is blocked or closed."""

    def __init__(self, path: Path) -> None:
        self._path, (self._reading, self.writing) = path, os.pipe()
        self._reading_allowed, self._is_closed = threading.Lock(), False
        self._copier = threading.Thread(target=self._copy, daemon=True)
        self._copier.start()

    def _copy(self) -> None:
        with self._path.open("ab", buffering=0) as file:
            while not self._is_closed:
                if select.select([self._reading], [], [], 0.2)[0]:
                    with self._reading_allowed:
                        file.write(os.read(self._reading, 1 << 16).replace(b"\0", b""))
        os.close(self._reading)

    @contextmanager
    def blocked(self) -> Iterator[None]:
        with self._reading_allowed:
            filler = os.open(f"/proc/self/fd/{self.writing}", os.O_WRONLY | os.O_NONBLOCK)
            with suppress(BlockingIOError):
                for _ in range(fcntl.fcntl(filler, fcntl.F_GETPIPE_SZ)):
                    os.write(filler, b"\0")
            os.close(filler)
            yield

    def close(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            self._copier.join()
            os.close(self.writing)

    @property
    def is_open(self) -> bool:
        return not self._is_closed


class _Soak:
    def __init__(self, bed: NodeTestbed, seed: int) -> None:
        self._bed, self._random, self._began = bed, random.Random(seed), time.monotonic()
        self.outcome, self._over, self._logs = Outcome(), threading.Event(), dict[str, _LogPipe]()
        self._programs = [_Program(k, self.outcome, self._over) for k in range(NODES)]

    @property
    def _now(self) -> float:
        return time.monotonic() - self._began

    def run(self, seconds: float) -> None:
        for name in NAMES:
            self._start(name)
        for program in self._programs:
            program.start()
        self._time_to_results()
        while self._now < seconds:
            name, kind = self._random.choice(NAMES), self._random.choice(MISHAPS)
            is_spared = kind in ENDINGS and name in SPARED and 1 < 3 * self._now / seconds < 2
            if is_spared or ("log" in kind and not self._logs[name].is_open):
                continue
            at, lasted = self._now, self._random.uniform(0, _LONGEST_MISHAP)
            self.outcome.mishaps.append(
                Mishap(at, name, kind, lasted, self._cause(kind, name, lasted))
            )
            time.sleep(self._random.uniform(0, _LONGEST_CALM))
            self._look_at_processes()
        self._over.set()
        for program in self._programs:
            program.join(2 * TIMEOUT)
            if program.is_alive():
                self.outcome.longest_call = math.inf

    def _start(self, name: str) -> None:
        if name in self._logs:
            self._logs[name].close()
        self._logs[name] = _LogPipe(self._bed.folder / f"{name}.log")
        self._bed.log_descriptors[name] = self._logs[name].writing
        if name == "server":
            self._bed.start_server(NODES, "--function", "sum", "--preset", "lab")
        else:
            self._bed.start_node(NAMES.index(name) - 1)

    def _cause(self, kind: str, name: str, seconds: float) -> Recovery:
        """Causes a mishap, and returns the time to recover. A log is still blocked by then."""
        if kind in ENDINGS:
            self._bed.stop(name, ENDINGS[kind])
            time.sleep(seconds)
            self._start(name)
        elif kind == "pause":
            self._bed.process(name).send_signal(signal.SIGSTOP)
            time.sleep(seconds)
            self._bed.process(name).send_signal(signal.SIGCONT)
        elif kind == "block its log":
            with self._logs[name].blocked():
                time.sleep(seconds)
                return self._time_to_results()
        else:
            self._logs[name].close()
        return self._time_to_results()

    def _time_to_results(self) -> Recovery:
        since = time.monotonic()

        def time_until(latest: Callable[[_Program], float]) -> float:
            while min(map(latest, self._programs)) < since and time.monotonic() < since + _GIVE_UP:
                time.sleep(0.02)
            return time.monotonic() - since

        first_result = time_until(lambda program: program.last_result)
        return Recovery(first_result, time_until(lambda program: program.last_good_call))

    def _look_at_processes(self) -> None:
        for name in NAMES:
            process = self._bed.process(name)
            if process.poll() is not None:
                self.outcome.deaths.append(
                    f"{name} at {self._now:.0f} s: {self._bed.log(name)[-300:]}"
                )
                self._start(name)
                continue
            pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
            megabytes = pages * os.sysconf("SC_PAGE_SIZE") / 1e6
            self.outcome.memory.append(Memory(self._now, name, process.pid, megabytes))


def soak(clock: str, seconds: float, seed: int) -> Outcome:
    with node_testbed(clock) as bed:
        run = _Soak(bed, seed)
        run.run(seconds)
    return run.outcome
