"""The shape of a node's channel across the band, as the server sees it.

Model: at antenna a, the channel is g_a(t) * S_a(f). The gain g moves quickly, with oscillators and
people; each sounding measures it anew, and the node predicts it. The shape S moves slowly. Each
carrier of it has a scalar Kalman filter, and a fit of few terms smooths across the carriers.
"""

import cmath
import math

import numpy as np

from ...core._arrays import Array, Floats
from ..layout import NUM_CARRIERS
from ..phy.carriers import (
    BINS,
    FEWEST_TERMS,
    advanced,
    median,
    power,
    strongest_delay,
    to_carriers,
    to_terms,
)
from ..phy.precoding import costs_of
from ..phy.sounding import Acquisition, Sounding
from ..thresholds import noise_peak

#: Images of the other nodes' soundings and of its own, as a share of a sounding's power.
_DISTORTION = 1e-3
#: A shape's variance grows by this share at each sounding, so it remembers about 32 of them.
_AGEING = 1 / 32
#: A misfit beyond the noise adds this share of itself to the variance: a moving shape is followed.
_TRACKING = 0.05
#: A misfit of this share of the power is another channel or another delay.
_OTHER_CHANNEL = 0.1
#: A carrier with this many times the median variance is filled in from the others.
_UNRELIABLE = 10.0
_CENTRE = np.abs(BINS) == 2


class ChannelEstimate:
    def __init__(self, first: Acquisition, noise: Floats, weights: Array) -> None:
        """Starts from an acquisition. `noise` is the receiver's power on each carrier."""
        self.delay, self.offset = first.delay, first.offset
        variance = noise * first.noise_gain
        reliable = variance <= _UNRELIABLE * median(variance)
        channel = np.array([_interpolated(row, reliable) for row in first.channel])
        self._gains = np.sqrt(power(channel).mean(axis=1) + 1e-30).astype(complex)
        self._shape = channel / self._gains[:, None]
        self._variance = variance / power(self._gains)[:, None] + _DISTORTION
        self._weights = weights
        self._smooth()
        #: What the node inverts. Its scale stays as the gains move, since the node follows those.
        self.record = self._terms_heard
        self._scale = 1 + 0j

    def update(self, sounding: Sounding, noise: Floats) -> bool:
        """Updates the gains and the shape from a sounding. Returns False, and changes nothing, if
        the sounding does not fit this shape at all."""
        on = sounding.carriers
        shape, variance = self._smoothed[:, on], noise[on] * sounding.noise_gain + 1e-30
        weighted = shape.conj() / variance
        gains = (sounding.channel * weighted).sum(axis=1) / (shape * weighted).real.sum(axis=1)
        strength = power(gains)[:, None] + 1e-30
        expected = variance + _DISTORTION * strength
        misses = power(sounding.channel - gains[:, None] * shape)
        misfit = float((misses / expected).mean()) - noise_peak(misses.size)
        change = max(misfit, 0) * median(variance + _DISTORTION * strength.mean()) / strength.mean()
        if not change < _OTHER_CHANNEL:
            return False

        self._variance += _AGEING * self._variance + _TRACKING * change
        share = self._variance[:, on] / (self._variance[:, on] + expected / strength)
        measured = sounding.channel * (gains.conj()[:, None] / strength)
        self._shape[:, on] += share * (measured - self._shape[:, on])
        self._variance[:, on] *= 1 - share
        self._gains = gains
        self._smooth()
        heard, common = self._terms_heard, min(len(self.record), len(self._terms_heard))
        turn = cmath.phase(np.vdot(heard[:common], self.record[:common]))
        size = math.sqrt(power(self.record).sum() / (power(heard).sum() + 1e-30))
        self._scale = cmath.rect(size, turn)
        self.record = heard * self._scale
        return True

    def set_weights(self, weights: Array) -> None:
        """Takes new antenna weights. The record changes just as the combined channel does, so the
        node stays aligned."""
        self._weights = weights
        self._combine()
        self.record = self._terms_heard * self._scale

    def _smooth(self) -> None:
        terms = to_terms(self._shape)
        # Weighted by the gains, so that an antenna in a fade does not bring its noise in.
        strength = power(self._gains)
        variance = strength @ self._variance
        usual = median(variance)
        # Akaike's criterion, with a margin: a term stays if it holds three times its noise.
        worth = np.cumsum(strength @ power(terms) - 3 * usual)
        self._terms = terms[:, : FEWEST_TERMS + int(worth[FEWEST_TERMS - 1 :].argmax())]
        self._smoothed = to_carriers(self._terms)
        unreliable = variance > _UNRELIABLE * usual
        self._shape[:, unreliable] = self._smoothed[:, unreliable]
        self._combine()

    def _combine(self) -> None:
        mix = self._weights.conj() * self._gains
        self._terms_heard, self._heard = mix @ self._terms, mix @ self._smoothed
        #: 1 / |H|^2 on each carrier, of the channel through the antenna weights.
        self.costs = costs_of(self._heard)
        self.gain_db = 10 * math.log10(power(self._terms_heard).sum() / NUM_CARRIERS + 1e-30)
        self.phase_deg = math.degrees(cmath.phase(self._heard[_CENTRE].sum()))

    @property
    def covariance(self) -> Array:
        """The mean of h h^H over the carriers, between the antennas."""
        terms = self._gains[:, None] * self._terms
        return terms @ terms.conj().T / NUM_CARRIERS


def _interpolated(channel: Array, reliable: Array) -> Array:
    """Returns the channel with its unreliable carriers filled in from their neighbours."""
    if reliable.all():
        return channel
    delay = strongest_delay(channel * reliable)
    straight = advanced(channel, delay)
    return advanced(np.interp(BINS, BINS[reliable], straight[reliable]), -delay)
