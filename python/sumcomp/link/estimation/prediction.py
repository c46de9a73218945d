"""A node's prediction of its own uplink gain, to the time of a burst and across it.

The node has two kinds of observation of the logarithm of a gain. The server's feedback gives the
uplink's, some frames late. With free clocks each beacon gives the downlink's, fresh. Model:

    uplink(t)   = a + scatter(t) + i * (+oscillator(t) + w_u * t)
    downlink(t) = b + scatter(t) + i * (-oscillator(t) + w_d * t)

    a, b        constants, which jump when a radio is retuned or its gain is set
    w_u, w_d    what the synthesizers of the chains miss by
    scatter     what moves in the room: a complex Gaussian process with a Gaussian Doppler
                spectrum, which is the same both ways as far as the antennas are
    oscillator  a frequency, a drift, a random walk of the phase and one of the frequency

All of it is Gaussian, so the best prediction is linear in the observations: a Wiener filter. The
opposite signs let it tell oscillator from channel. The room and the radios are not known, so the
sizes of the terms are those under which the observations are most likely. The search tries one
of them at a time, a step up and a step down. lib/kernels/gain_process.cc has the covariances.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..._native import gain_fit, gain_process

UPLINK, DOWNLINK = 1, -1  # the oscillator's sign
_HISTORY, _KEPT = 1.5, 18  # seconds; observations in each direction, closer as they get newer
_SURE_OF_FREQUENCY = 10  # observations of the uplink, which is five frames
_SURPRISE_SIGMAS, _LEAST_JUMP = 6.0, 0.1  # a smaller step, in radians or nepers, is just followed
# Taking whole turns off a phase moves the fit a little, so a surprise of half a turn could change
# its sign for ever. After so many tries it is judged as it stands.
_MOST_UNWRAPS = 3
#: Observations after a jump, until the next one counts as another event. A frame brings two, and a
#: false frequency can fit the step from frame to frame while it misses the step within each.
_CALM_AGAIN = 2


def _ladder(first: float, factor: float, steps: int) -> list[float]:
    return [first * factor**step for step in range(steps)]


class Model(NamedTuple):
    """The sizes of the gain's random terms, each as a step on one of the ladders below."""

    scatter: int
    doppler: int
    walk: int
    wander: int
    independence: int

    def livelier(self) -> "Model":
        """Returns the model of a room with four times the scatter, which moves twice as fast."""
        return self._replace(
            scatter=min(self.scatter + 2, len(_LADDERS[0]) - 1),  # each rung is a factor of 2
            doppler=min(self.doppler + 3, len(_LADDERS[1]) - 1),  # and here of 1.25
        )


_LADDERS = (
    _ladder(1e-6, 2, 19),  # scattered over direct power: -60 to -6 dB
    _ladder(0.5, 1.25, 20),  # Doppler spread: 0.5 to 35 Hz
    _ladder(2e-5, 2, 19),  # phase walk in rad^2 a second: 0.03 to 13 degrees in 10 ms
    _ladder(0.04, 4, 12),  # frequency walk in rad^2 / s^3: 0.03 to 65 Hz in a second
    _ladder(1 / 1024, 4, 6),  # the share of the scatter that differs between the directions
)
# Where the search starts: people walking, and the oscillators of a B210 at 915 MHz.
_START = {"shared": Model(13, 8, 4, 2, 0), "free": Model(13, 8, 10, 4, 2)}
#: The log-likelihood that a step away from there must earn, times the square of its distance. It
#: keeps terms that the observations say nothing about from straying.
_PULL = 0.02
#: The search is most of the work, so once it has settled it goes on in every third frame.
_EAGER_FRAMES, _SEARCH_EVERY = 60, 3


@dataclass
class _Observation:
    time: float
    direction: int
    segment: int  # observations between two jumps have one constant
    value: complex
    variance: float
    unwraps: int = 0
    #: The model that it has surprised, while a livelier one is tried on it.
    surprised: Model | None = None


def _is_jump(surprise: float, deviation: float) -> bool:
    return abs(surprise) > max(_SURPRISE_SIGMAS * deviation, _LEAST_JUMP)


class GainPredictor:
    """Predicts the uplink's gain from observations. Times are in seconds, on the node's clock."""

    def __init__(self, clock: str) -> None:
        self._start = self.model = _START[clock]
        free = clock == "free"
        self._drifts = free  # locked oscillators do not
        self._terms = itertools.cycle(range(len(Model._fields) if free else 4))
        self._observations: list[_Observation] = []  # in order of arrival
        self._frames = 0  # since the search began
        self._checked = 0  # so many of them are known not to be jumps
        self._segments = itertools.count()
        self._segment = {UPLINK: next(self._segments), DOWNLINK: next(self._segments)}
        #: The observations in each direction that have not been jumps, since the last that was.
        self._calm = dict.fromkeys(self._segment, _CALM_AGAIN)
        # Only the uplink's phase is lost in a silence. Its last log amplitude, and what its chains
        # miss by in Hz, are where the prediction starts again.
        self._uplink_size = self._last_miss = self._known_miss = 0.0

    def observe(self, direction: int, time: float, log_gain: complex, variance: float) -> None:
        """Adds an observation of one direction's log gain. The phase may be off by whole turns."""
        if direction == UPLINK:
            self._uplink_size = log_gain.real
        self._observations.append(
            _Observation(time, direction, self._segment[direction], log_gain, variance)
        )

    def step_uplink(self, nepers: float) -> None:
        """Allows for a known jump of the uplink's gain, of about this size. Later observations have
        a new constant."""
        for each in self._observations:
            if each.direction == UPLINK:
                each.value += nepers
        self._uplink_size += nepers
        self._segment[UPLINK] = next(self._segments)

    def forget(self, direction: int) -> None:
        """Drops one direction's observations. The uplink is known only against the downlink, so it
        goes with that."""
        if direction == UPLINK:
            self._uplink_size = self._last_miss = 0.0
        self._keep([each for each in self._observations if each.direction == DOWNLINK != direction])

    def predict(self, times: Sequence[float], frequency: float) -> list[complex]:
        """Returns the uplink's log gain at each of these times. `frequency` is the downlink's, in
        Hz, to within some tens."""
        self._thin(times[0])
        uplinks = sum(each.direction == UPLINK for each in self._observations)
        if not uplinks:
            self._known_miss = self._last_miss
        models = self._candidates()
        fits, known = self._fit(models, times, frequency)
        while self._mend(fits[0]):
            if self.model != models[0]:
                models = [self.model]
            fits, known = self._fit(models, times, frequency)
        scores = [
            fit.log_likelihood - _PULL * math.dist(model, self._start) ** 2
            for fit, model in zip(fits, models, strict=True)
        ]
        best = scores.index(max(scores))
        self.model = models[best]
        gains = [sum(parts) for parts in zip(known, fits[best].predictions, strict=True)]
        if uplinks >= _SURE_OF_FREQUENCY and times[-1] > times[0]:
            turns = (gains[-1] - gains[0]).imag / (2 * math.pi)
            self._last_miss = turns / (times[-1] - times[0]) + frequency
        return gains

    def _candidates(self) -> list[Model]:
        self._frames += 1
        if self._frames > _EAGER_FRAMES and self._frames % _SEARCH_EVERY:
            return [self.model]
        term = next(self._terms)
        steps = [self.model[term] + step for step in (0, -1, 1)]
        return [
            self.model._replace(**{Model._fields[term]: step})
            for step in steps
            if 0 <= step < len(_LADDERS[term])
        ]

    def _keep(self, observations: list[_Observation]) -> None:
        unchecked = set(map(id, self._observations[self._checked :]))
        self._observations = observations
        self._checked = sum(id(each) not in unchecked for each in observations)

    def _thin(self, now: float) -> None:
        """Drops observations where their spacing is smallest for their age."""
        dropped = set()
        for direction in UPLINK, DOWNLINK:
            own = [each for each in self._observations if each.direction == direction]
            while own and now - own[0].time > _HISTORY:
                dropped.add(id(own.pop(0)))
            while len(own) > _KEPT:
                gaps = [
                    (after.time - before.time) / (abs(now - each.time) + 1e-3)
                    for before, each, after in zip(own, own[1:], own[2:-2], strict=False)
                ]
                dropped.add(id(own.pop(1 + gaps.index(min(gaps)))))
        self._keep([each for each in self._observations if id(each) not in dropped])

    def _fit(
        self, models: list[Model], times: Sequence[float], frequency: float
    ) -> tuple[list[gain_fit], list[complex]]:
        """Returns each model's fit, and what is to be added to its predictions. That part is known
        already, and is taken out first to keep the numbers small."""
        seen, now = self._observations, times[0]
        hertz = {UPLINK: self._known_miss - frequency, DOWNLINK: frequency}
        slopes = {direction: 2j * math.pi * each for direction, each in hertz.items()}
        points = [(each.time - now, each.direction, each.segment) for each in seen]
        points += [(time - now, UPLINK, self._segment[UPLINK]) for time in times]
        latest = {UPLINK: complex(self._uplink_size), DOWNLINK: 0j}
        for each in seen:
            latest[each.direction] = each.value - slopes[each.direction] * (each.time - now)
        known = [latest[sign] + slopes[sign] * time for time, sign, _ in points]
        values = [each.value - part for each, part in zip(seen, known, strict=False)]
        variances = [each.variance for each in seen]
        fits = [self._process(model).condition(points, values, variances) for model in models]
        return fits, known[len(seen) :]

    def _process(self, model: Model) -> gain_process:
        scatter, doppler, walk, wander, independence = (
            ladder[step] for ladder, step in zip(_LADDERS, model, strict=True)
        )
        return gain_process(scatter, doppler, walk, wander, independence, self._drifts)

    def _mend(self, fit: gain_fit) -> bool:
        """Checks the new observations. Returns whether it has made a change that voids the fit."""
        while self._checked < len(self._observations):
            index = self._checked
            new = self._observations[index]
            if any(each.segment == new.segment for each in self._observations[:index]):
                surprise, deviation = fit.surprises[index], fit.deviations[index]
                turns = round(surprise.imag / (2 * math.pi))
                if turns and new.unwraps < _MOST_UNWRAPS:
                    new.value -= 2j * math.pi * turns
                    new.unwraps += 1
                    return True
                if _is_jump(surprise.real, deviation.real) or _is_jump(
                    surprise.imag, deviation.imag
                ):
                    self._explain_surprise(index)
                    return True
                self._calm[new.direction] += 1
            self._checked += 1
        return False

    def _explain_surprise(self, index: int) -> None:
        """Tries a livelier room first, and a jump only if that is surprised too. A person who comes
        near sets in faster than the search can follow, and each false jump discards history."""
        new = self._observations[index]
        if new.surprised is None:
            new.surprised, self.model = self.model, self.model.livelier()
        else:
            self.model = new.surprised
            self._jump(index)

    def _jump(self, index: int) -> None:
        """Takes an observation for a jump, and starts a new constant there. One surprise is a new
        constant. Two close together are a new frequency or room."""
        direction = self._observations[index].direction
        self._segment[direction] = next(self._segments)
        for each in self._observations[index:]:
            if each.direction == direction:
                each.segment = self._segment[direction]
        if self._calm[direction] >= _CALM_AGAIN:
            self._calm[direction] = 0
        else:
            self._calm[direction] = _CALM_AGAIN  # it starts afresh, so the next jump is a first one
            earlier = [
                each
                for each in self._observations[:index]
                if each.direction == DOWNLINK != direction
            ]
            self._keep(earlier + self._observations[index:])
            self._frames = 0
            self.model = self._start._replace(  # a calmer room would be surprised again at once
                scatter=max(self.model.scatter, self._start.scatter),
                doppler=max(self.model.doppler, self._start.doppler),
            )
