"""The emulated air, as its user sees it."""

from pathlib import Path

import numpy as np

from .. import _native
from ..core._arguments import checked
from ..link.settings import LinkSettings
from ._medium import VirtualTimeMedium
from ._scenario import scenario_for
from ._world import SERVER, World


def radio_index(radio: int | str, num_nodes: int) -> int:
    if radio == "server":
        return SERVER
    if not isinstance(radio, int | np.integer) or not 0 <= radio < num_nodes:
        raise ValueError(f'a radio is "server" or a node from 0 to {num_nodes - 1}, not {radio!r}')
    return int(radio)


class Air:
    """The radios of a link and the room between them, emulated in virtual time.

    snr_db is Es/N0 of one node on a data carrier, at the level that the weakest node can reach on
    one antenna. With Rayleigh fading it is the mean before the fade. Only the settings' number of
    nodes, antennas, clock, rate and peak are used.

    preset="lab" has radios like a B210 and people who move. preset="busy" has those radios in a
    harder room, fitted to measurements: its links are unequal, vary in bursts, and vary faster at
    a higher frequency. An option that is None takes the preset's value, which docs/emulator.md
    lists. -inf switches off one that is in decibels.

    The radios:
    walk_deg         rms phase walk of each node in 10 ms
    ppm, drift_ppb   the most by which a free crystal is off, and by which it drifts in a second
    synthesizer_hz   the most by which each chain misses its carrier
    latency          seconds before its time that a burst must be handed over
    radio_delay      samples that each burst spends in the radios' filters
    droop_db         of each chain, at the band's edge
    image_db         of each chain; worst_image_db is that of node 0's transmitter
    leak_dbfs        of each transmitter's carrier
    saturation       the amplitude at which each amplifier saturates (Rapp, order 2)
    settling_deg     by which each burst starts off
    settling_time    the time constant with which it then settles, in seconds; 0 is at once
    dc_removal_time  the time constant of each receiver's DC removal, in seconds

    The room:
    spread_db        the nodes' gains lie evenly over this range; otherwise at random within 12 dB
    fading           "rayleigh" draws a fade for each node and antenna
    echoes           True gives each path two, 2 and 5 samples late. "indoor" gives it those of a
                     room, with a delay spread of 13 to 55 ns, as "busy" and `room` do
    scatter_db       the power of a moving path beside each direct one, and doppler_hz its spread.
                     With "busy" both are the median link's, and doppler_hz is rms
    room             an .npz file of measured gains, which play in place of that path. It holds
                     gain (complex, links by samples, with a mean of 1), rate and carrier (in Hz)
    spur_db          a steady tone at the server, against one node's whole signal

    real_time runs no faster than the wall clock, for a GUI.
    """

    @checked
    def __init__(
        self,
        settings: LinkSettings,
        snr_db: float,
        seed: int = 0,
        *,
        preset: str | None = None,
        walk_deg: float | None = None,
        ppm: float = 2.0,
        drift_ppb: float | None = None,
        synthesizer_hz: float | None = None,
        latency: float = 0.010,
        frequency: float = 915e6,
        radio_delay: float | None = None,
        droop_db: float | None = None,
        image_db: float | None = None,
        worst_image_db: float | None = None,
        leak_dbfs: float | None = None,
        saturation: float | None = None,
        settling_deg: float | None = None,
        settling_time: float | None = None,
        dc_removal_time: float | None = None,
        spread_db: float | None = None,
        fading: str | None = None,
        echoes: bool | str | None = None,
        scatter_db: float | None = None,
        doppler_hz: float | None = None,
        room: str | Path | None = None,
        spur_db: float | None = None,
        real_time: bool = False,
    ) -> None:
        _native.noise_sigma(snr_db, 1.0)
        if not 0 <= seed < 2**63:
            raise ValueError(f"seed must be from 0 to 2^63 - 1, not {seed}")
        scenario = scenario_for(
            preset,
            settings.clock,
            walk_deg=walk_deg,
            ppm=ppm,
            drift_ppb=drift_ppb,
            synthesizer_hz=synthesizer_hz,
            latency=latency,
            frequency=frequency,
            radio_delay=radio_delay,
            droop_db=droop_db,
            image_db=image_db,
            worst_image_db=worst_image_db,
            leak_dbfs=leak_dbfs,
            saturation=saturation,
            settling_deg=settling_deg,
            settling_time=settling_time,
            dc_removal_time=dc_removal_time,
            spread_db=spread_db,
            fading=fading,
            echoes=echoes,
            scatter_db=scatter_db,
            doppler_hz=doppler_hz,
            room=room,
            spur_db=spur_db,
        )
        self.num_nodes, self.sample_rate = settings.num_nodes, settings.sample_rate
        self.frequency = frequency
        self.medium = VirtualTimeMedium(
            World(settings, scenario, seed),
            snr_db,
            sample_rate=self.sample_rate,
            frequency=frequency,
            latency=latency,
            real_time=real_time,
        )

    def __repr__(self) -> str:
        return f"<air at {self.medium.snr_db:g} dB>"

    @checked
    def set_snr_db(self, snr_db: float) -> None:
        """Changes the noise of every receiver, also while the link runs."""
        _native.noise_sigma(snr_db, 1.0)
        self.medium.set_snr_db(snr_db)

    def retune(self, radio: int | str) -> None:
        """Gives both chains of a radio a new phase, and its receiver an rx_time tag."""
        self.medium.retune(radio_index(radio, self.num_nodes))

    def overflow(self, radio: int | str, samples: int) -> None:
        """Makes a radio's receiver lose the next so many samples."""
        self.medium.overflow(radio_index(radio, self.num_nodes), samples)

    def spoil_burst(self, radio: int | str, head: int | None = None) -> None:
        """Makes a radio's next burst late.

        It is lost whole, or only its first `head` samples are.
        """
        self.medium.spoil_burst(radio_index(radio, self.num_nodes), head)

    def jump_carrier(self, node: int, hertz: float) -> None:
        self.medium.jump_carrier(radio_index(node, self.num_nodes), hertz)
