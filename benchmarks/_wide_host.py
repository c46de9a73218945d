"""One process of `./run bench wide`. It runs on release 1.2 too, and prints its figures as JSON."""

import functools
import json
import sys
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
from gnuradio import sumcomp
from gnuradio.sumcomp.emulator import _world

LENGTH, BITS, RATE = 10**6, 16, 20e6
_IDLE_TIME, _PAUSE, _CALLS = 5.0, 1.5, 5  # seconds before the first call, and between the others
#: The delays and the gains of each node's path, with each gain as its real and imaginary part.
Paths = list[tuple[list[float], list[list[float]]]]


def vectors_and_check(nodes: int, seed: int) -> tuple[Any, Callable[[Any], bool]]:
    vectors = np.random.default_rng(seed).normal(size=(nodes, LENGTH))
    mean = vectors.mean(axis=0)
    # A range has a power of two above the largest value at each end.
    step = 4 * np.abs(vectors).max() / 2**BITS

    def is_right(result: Any) -> bool:
        return bool(np.abs(result.values - mean).max() <= step)

    return vectors, is_right


def _emulated_rounds(clock: str, seed: int, paths: Paths) -> Any:
    """Returns either release's harness, in the lab with these paths. Release 1.2 has no indoor
    echoes, and its harness takes no sample rate."""
    draw_paths = _world.draw_paths

    def with_paths(*arguments: Any) -> Any:
        drawn = draw_paths(*arguments)
        for (path,), (delays, gains) in zip(drawn, paths, strict=True):
            path.delays = np.array(delays)
            path.set_gains(np.array(gains) @ [1, 1j])
        return drawn

    job = "mean", None, None, BITS
    options: dict[str, Any] = {"job": job, "clock": clock, "seed": seed, "preset": "lab"}
    with mock.patch.object(_world, "draw_paths", with_paths):
        if not sumcomp.__file__.count("release-1.2"):
            from harness.emulated_rounds import EmulatedRounds

            return EmulatedRounds(len(paths), sample_rate=RATE, **options)
        from benchmarks._service import Service

        wide = functools.partial(sumcomp.LinkSettings, sample_rate=RATE)
        with mock.patch.object(sumcomp, "LinkSettings", wide):
            return Service(len(paths), **options)


class _LinkThread:
    """Measures the processor time of the server's link, and of granting and reading each frame."""

    def __init__(self, server: Any) -> None:
        self._calls, self._grants, self._reads = list[float](), list[float](), list[float]()
        self._grants += [0.0] * len(server._pending)  # these frames have been granted already
        server.receive = self._timed(server.receive, self._calls.append)
        server._read = self._timed(server._read, self._reads.append)
        server._grant = self._timed(server._grant, self._grants.append)

    @property
    def total(self) -> float:
        return sum(self._calls)

    @property
    def frames(self) -> list[float]:
        return [grant + read for grant, read in zip(self._grants, self._reads, strict=False)]

    @staticmethod
    def _timed(work: Callable[..., Any], note: Callable[[float], None]) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            start, result = time.thread_time(), work(*arguments)
            note(time.thread_time() - start)
            return result

        return timed


def emulated(clock: str, seed: int, paths: Paths) -> dict[str, Any]:
    """Runs two rounds in one thread, and measures the second. All other threads are the server's
    decoder."""
    rounds = _emulated_rounds(clock, seed, paths)
    vectors, is_right = vectors_and_check(len(paths), seed)
    rounds.warm_up()
    link, start = _LinkThread(rounds.link.server), rounds.now()
    other_threads = time.process_time() - time.thread_time()
    for k, own in enumerate(vectors):
        rounds.call(k, own)
    results = rounds.finish()
    other_threads = time.process_time() - time.thread_time() - other_threads
    samples = (rounds.now() - start) * RATE / LENGTH
    figures = {"samples": samples, "processor": link.total + other_threads, "frames": link.frames}
    return figures | {"is_right": all(map(is_right, results))}


def decoder(order: int, fec: str, snrs_db: list[float], batches: int) -> list[tuple[float, float]]:
    """Returns the share of blocks lost at each SNR, and the seconds for a block."""
    words, rng = sumcomp.WordFormat(sumcomp.qam(order), BITS, fec=fec), np.random.default_rng(0)
    values = rng.integers(1 << BITS, size=(4, 500 * words.block_words))
    clean, figures = sum(words.encode(own) for own in values), []
    for snr_db in snrs_db:
        lost = seconds = 0.0
        for seed in range(batches):
            samples = sumcomp.superpose([clean], snr_db, seed)
            start, found = time.process_time(), words.decode(samples, len(values))
            seconds += time.process_time() - start
            passed = found.nodes > 0
            assert np.array_equal(found.sums[passed], values.sum(axis=0)[passed])
            lost += 1 - passed.mean()
        figures.append((lost / batches, seconds / batches / 500))
    return figures


def on_radio(role: str | int, seed: int, radio: dict[str, Any]) -> tuple[float, bool] | None:
    """Runs one host of two nodes' round. A node returns its seconds, and whether its result is
    right. A round of one value comes first, so that the link is up and both start together."""
    if role == "server":
        with sumcomp.VectorServer(2, "mean", bits=BITS, rounds=2, **radio) as server:
            list(server)
        return None
    vectors, is_right = vectors_and_check(2, seed)
    with sumcomp.VectorNode(int(role), **radio) as node:
        node.allreduce(0.0)
        start, result = time.monotonic(), node.allreduce(vectors[int(role)])
        return time.monotonic() - start, is_right(result)


def idle(role: str | int, start_at: float, radio: dict[str, Any]) -> tuple[float, list[float]]:
    """Runs one host on the emulated air, whose two nodes call together after each pause. Returns
    its share of a core in the first pause, and the seconds of a node's calls."""
    pauses = [start_at + _IDLE_TIME + n * _PAUSE for n in range(_CALLS)]

    def sleep_until(moment: float) -> float:
        time.sleep(max(moment - time.time(), 0))
        return time.process_time()

    seconds = []
    if role == "server":
        with sumcomp.VectorServer(2, "sum", 0, 1, rounds=1 + _CALLS, **radio) as server:
            used = -sleep_until(start_at) + sleep_until(pauses[0])
            list(server)
        return used / _IDLE_TIME, []
    with sumcomp.VectorNode(int(role), **radio) as node:
        node.allreduce(0.5)
        used = -sleep_until(start_at) + sleep_until(pauses[0])
        for moment in pauses:
            sleep_until(moment)
            node.allreduce(0.5)
            seconds.append(time.time() - moment)
    return used / _IDLE_TIME, seconds


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
