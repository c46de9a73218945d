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
of them at a time, a step up and a step down.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core._arrays import Array, Floats

UPLINK, DOWNLINK = 1, -1  # the oscillator's sign
_HISTORY, _KEPT = 1.5, 18  # seconds; observations in each direction, closer as they get newer
_SURPRISE_SIGMAS, _LEAST_JUMP = 6.0, 0.1  # a smaller step, in radians or nepers, is just followed
_NOISE_FLOOR = 1e-6  # of an observation's variance; it keeps the factorisation well conditioned
# Variances of what is constant and unknown: they need only be wide.
_CONSTANT, _FREQUENCY, _DRIFT = 100.0, (2 * math.pi * 100) ** 2, (2 * math.pi * 100) ** 2
_AMPLITUDE_WALK = 1e-4  # nepers^2 in a second: amplifiers warm up
_HUGE = 1e20


def _ladder(first: float, factor: float, steps: int) -> list[float]:
    return [first * factor**step for step in range(steps)]


class Model(NamedTuple):
    """A step on each of the ladders below."""

    scatter: int
    doppler: int
    walk: int
    wander: int
    independence: int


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


class _Fit(NamedTuple):
    """The first axis runs over the models tried, and a second over amplitude and phase."""

    log_likelihood: Floats
    surprises: Floats  # by how much each observation differs from what the earlier ones predict
    deviations: Floats  # by how much it may be expected to
    predictions: Array


class GainPredictor:
    """Times are in seconds, on the node's clock."""

    def __init__(self, clock: str) -> None:
        self._start = self.model = _START[clock]
        free = clock == "free"
        self._drift = _DRIFT if free else 0.0  # locked oscillators do not drift
        self._terms = itertools.cycle(range(len(Model._fields) if free else 4))
        self._observations: list[_Observation] = []  # in order of arrival
        self._frames = 0  # since the search began
        self._checked = 0  # so many of them are known not to be jumps
        self._segments = itertools.count()
        self._segment = {UPLINK: next(self._segments), DOWNLINK: next(self._segments)}
        self._jumps_in_a_row = {UPLINK: 0, DOWNLINK: 0}

    def observe(self, direction: int, time: float, log_gain: complex, variance: float) -> None:
        """The phase may be off by whole turns."""
        self._observations.append(
            _Observation(time, direction, self._segment[direction], log_gain, variance)
        )

    def forget(self, direction: int) -> None:
        """The uplink is known only against the downlink, so it goes with that."""
        self._keep([each for each in self._observations if each.direction == DOWNLINK != direction])

    def predict(self, times: Sequence[float], frequency: float) -> Array:
        """The uplink's log gain. `frequency` is the downlink's, in Hz, to within some tens."""
        self._thin(times[0])
        models = self._candidates()
        fit = self._fit(models, times, frequency)
        while self._mend(fit):
            fit = self._fit(models, times, frequency)
        distances = ((np.array(models) - self._start) ** 2).sum(axis=1)
        best = int((fit.log_likelihood - _PULL * distances).argmax())
        if self.model == models[0]:  # unless _mend has started afresh
            self.model = models[best]
        return fit.predictions[best]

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

    def _fit(self, models: list[Model], times: Sequence[float], frequency: float) -> _Fit:
        """One Cholesky factorisation gives it all. The covariance is bordered with the wanted
        times and with the data, whose rows in the factor are then the whitened ones."""
        seen, now = self._observations, times[0]
        count = len(seen)
        t = np.array([each.time - now for each in seen] + [time - now for time in times])
        sign = np.array([each.direction for each in seen] + [UPLINK] * len(times))
        segment = np.array([each.segment for each in seen] + [self._segment[UPLINK]] * len(times))

        # What is known already is taken out first, to keep the numbers small.
        turn = 2j * np.pi * frequency
        latest = {
            each.direction: each.value + turn * each.direction * (each.time - now) for each in seen
        }
        known = np.where(sign == UPLINK, latest.get(UPLINK, 0), latest.get(DOWNLINK, 0))
        known = known - turn * sign * t
        data = np.array([each.value for each in seen], complex) - known[:count]

        size = len(t) + 1
        bordered = np.zeros((len(models), 2, size, size))
        bordered[..., :-1, :-1] = self._covariances(models, t, sign, segment)
        bordered[..., -1, :count] = data.real, data.imag
        extra = [each.variance + _NOISE_FLOOR for each in seen] + [_HUGE] * (size - count)
        bordered.reshape(len(models), 2, -1)[..., :: size + 1] += extra
        factor = np.linalg.cholesky(bordered)

        whitened = factor[..., -1, :count]
        deviations = factor.diagonal(axis1=2, axis2=3)[..., :count]
        means = (factor[..., count:-1, :count] @ whitened[..., None])[..., 0]
        return _Fit(
            log_likelihood=-(whitened**2 / 2 + np.log(deviations)).sum(axis=(1, 2)),
            surprises=whitened * deviations,
            deviations=deviations,
            predictions=known[count:] + means[:, 0] + 1j * means[:, 1],
        )

    def _covariances(self, models: list[Model], t: Floats, sign: Array, segment: Array) -> Floats:
        """Of shape (models, amplitude and phase, times, times). The walks start from t = 0."""
        sizes = [[ladder[step] for ladder, step in zip(_LADDERS, m, strict=True)] for m in models]
        scatter, doppler, walk, wander, independence = np.array(sizes).T[..., None, None]
        lag, age = np.abs(t[:, None] - t), np.abs(t)
        ages, product, signs = age[:, None] + age, t[:, None] * t, sign[:, None] * sign
        cubes = age * age * age
        walked = (ages - lag) / 2
        wandered = (lag * lag * lag - (cubes[:, None] + cubes) + 3 * product * ages) / 12

        # exp() is slow where it underflows, and e^-50 is as good as 0.
        room = np.exp(np.maximum(-((np.pi * doppler * lag) ** 2), -50))
        room *= scatter / 2 * (1 - independence * (signs < 0))
        room += _CONSTANT * (segment[:, None] == segment)
        steady = _FREQUENCY * product * (signs + (signs > 0)) + self._drift / 4 * signs * product**2
        phase = room + steady + signs * (walk * walked + wander * wandered)
        return np.stack([room + _AMPLITUDE_WALK * walked * (signs > 0), phase], axis=1)

    def _mend(self, fit: _Fit) -> bool:
        """Checks the new observations. True if it has changed one, which voids the fit."""
        while self._checked < len(self._observations):
            index = self._checked
            new = self._observations[index]
            if any(each.segment == new.segment for each in self._observations[:index]):
                surprise, deviation = fit.surprises[0, :, index], fit.deviations[0, :, index]
                if turns := round(surprise[1] / (2 * math.pi)):
                    new.value -= 2j * math.pi * turns
                    return True
                if (np.abs(surprise) > np.maximum(_SURPRISE_SIGMAS * deviation, _LEAST_JUMP)).any():
                    self._jump(index)
                    return True
                self._jumps_in_a_row[new.direction] = 0
            self._checked += 1
        return False

    def _jump(self, index: int) -> None:
        """One surprise is a new constant. Two in a row are a new frequency, or another room."""
        direction = self._observations[index].direction
        self._segment[direction] = next(self._segments)
        for each in self._observations[index:]:
            if each.direction == direction:
                each.segment = self._segment[direction]
        self._jumps_in_a_row[direction] += 1
        if self._jumps_in_a_row[direction] > 1:
            earlier = [
                each
                for each in self._observations[:index]
                if each.direction == DOWNLINK != direction
            ]
            self._keep(earlier + self._observations[index:])
            self.model, self._frames, self._jumps_in_a_row[direction] = self._start, 0, 0
