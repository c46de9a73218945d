"""The room: the path between each node and each antenna of the server, the same both ways."""

import math

import numpy as np

from .. import _native
from .._native import PATH_BINS, PATH_SPILL
from ..core._arrays import Array, Floats, Samples
from ..link.phy.carriers import FREQUENCIES
from ._busy_room import draw_busy_link
from ._indoor_echoes import draw_echo_delays, draw_echo_gains
from ._playback import Playback, play_room
from ._room_file import read_room
from ._scenario import INDOOR, Scenario

_ECHO_DELAYS, _ECHO_DB = np.array([0, 2, 5]), np.array([0, -10, -15])
_USUAL_SPREAD_DB = 12  # between the strongest and the weakest that a draw can give
_RAYS = 32  # that make up a scattered path; their sum is close to Gaussian
_STEPS_IN_A_CYCLE = 200  # of the fastest ray, between which the scatter is taken as linear


class Scatter:
    """A moving path with Clarke's spectrum: rays from all sides, each with its Doppler shift."""

    def __init__(self, rng: np.random.Generator, power_db: float, doppler: float) -> None:
        """Draws the rays. `doppler` is the greatest shift, in cycles per sample."""
        directions = (np.arange(_RAYS) + rng.random(_RAYS)) * np.pi / _RAYS
        self._shifts = 2j * np.pi * doppler * np.cos(directions)
        self._rays = 10 ** (power_db / 20) * np.exp(2j * np.pi * rng.random(_RAYS)) / _RAYS**0.5
        self._step = 1 / max(doppler * _STEPS_IN_A_CYCLE, 1e-9)

    def gain(self, times: Floats) -> Array:
        """Returns what it adds to a direct path of 1, at ascending times."""
        first, last = math.floor(times[0] / self._step), math.ceil(times[-1] / self._step)
        knots = np.arange(first, last + 1) * self._step
        return np.interp(times, knots, np.exp(np.outer(knots, self._shifts)) @ self._rays)


class Path:
    """The path between a node and an antenna, with the filters of the radios at both ends."""

    def __init__(
        self, delays: Floats, gains: Array, scenario: Scenario, scatter: Scatter | Playback | None
    ) -> None:
        self.delays, self.gains, self.scatter = delays, gains, scatter
        self._radio_delay, self._droop_db = scenario.radio_delay, scenario.droop_db
        self.set_gains(gains)

    def set_gains(self, gains: Array) -> None:
        self.gains = gains
        self._bins = self.response(np.fft.fftfreq(PATH_BINS, 1.0)).astype(np.complex64)

    def response(self, frequencies: Floats) -> Array:
        droop_db = 2 * self._droop_db * (frequencies / FREQUENCIES.max()) ** 2  # of two chains
        echoes = np.exp(-2j * np.pi * np.outer(frequencies, self.delays)) @ self.gains
        return echoes * 10 ** (-droop_db / 20)

    def carry(
        self, path_filter: _native.path_filter, samples: Samples, fraction: float, stretch: float
    ) -> tuple[int, Samples]:
        """Returns the offset and the samples of what arrives.

        Sample m is due at fraction + m * (1 + stretch).
        """
        whole, delay = divmod(fraction + self._radio_delay, 1)
        return int(whole) - PATH_SPILL, path_filter.apply(samples, self._bins, delay, stretch)


def mean_gain(scenario: Scenario, num_nodes: int) -> float:
    """Returns the gain around which the nodes' gains lie, or the weakest's if there is a spread.

    The receiver's gain is set as a user would: the sum of all nodes stays well in range, and so
    does the strongest alone.
    """
    return min(0.5 / math.sqrt(max(num_nodes, 4)), 10 ** (-(scenario.spread_db or 0) / 20))


def _draw_scatter(
    rng: np.random.Generator, scenario: Scenario, sample_rate: float
) -> Scatter | Playback | None:
    """Draws a moving path from the scenario's model, unless it is switched off."""
    if not math.isfinite(scenario.scatter_db):
        return None
    doppler = scenario.doppler_hz / sample_rate
    if scenario.busy:
        return draw_busy_link(rng, scenario.scatter_db, doppler)
    return Scatter(rng, scenario.scatter_db, doppler)


def draw_paths(
    rng: np.random.Generator,
    seed: int,
    scenario: Scenario,
    shape: tuple[int, int],
    sample_rate: float,
) -> list[list[Path]]:
    """Draws the path between each node and each antenna, for a `shape` of (nodes, antennas).

    `rng` gives what the first antenna of a plain scenario needs. All else has streams of its own,
    so that one more option or antenna changes no other draw.
    """
    nodes, antennas = shape
    steps = np.random.default_rng([seed, 2]).permutation(np.linspace(0, 1, nodes))
    count = len(_ECHO_DELAYS) if scenario.echoes else 1
    measured = []
    if scenario.room:
        room, choices = read_room(scenario.room), np.random.default_rng([seed, 6])
        measured = play_room(choices, room, nodes * antennas, scenario.frequency, sample_rate)
    paths = []
    for k in range(nodes):
        gain_db = rng.uniform(-_USUAL_SPREAD_DB / 2, _USUAL_SPREAD_DB / 2)
        if scenario.spread_db is not None:
            gain_db = steps[k] * scenario.spread_db
        sizes = mean_gain(scenario, nodes) * 10 ** ((gain_db + _ECHO_DB) / 20)
        delays, turns = rng.uniform(-3, 3) + _ECHO_DELAYS, rng.random(len(_ECHO_DELAYS))
        indoors = np.random.default_rng([seed, 7, k])
        indoor_delays = draw_echo_delays(indoors, sample_rate)
        row = []
        for antenna in range(antennas):
            own = np.random.default_rng([seed, 3, k, antenna])
            phasors = np.exp(2j * np.pi * (own.random(len(turns)) if antenna else turns))
            fade = math.sqrt(own.exponential())
            gains = sizes * phasors * (fade if scenario.fading == "rayleigh" else 1)
            scatter = (
                measured[antenna * nodes + k]
                if measured
                else _draw_scatter(own, scenario, sample_rate)
            )
            if scenario.echoes == INDOOR:
                gains = gains[0] * draw_echo_gains(indoors, indoor_delays)
                row.append(Path(delays[0] + indoor_delays, gains, scenario, scatter))
            else:
                row.append(Path(delays[:count], gains[:count], scenario, scatter))
        paths.append(row)
    return paths
