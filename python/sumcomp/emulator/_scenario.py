"""The figures that describe emulated radios and their room. Air's docstring explains each."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..core._log import log_warning
from ._room_file import CARRIERS

OFF = -math.inf  # for an impairment that is given in decibels
INDOOR = "indoor"  # the echoes of _indoor_echoes.py


@dataclass(frozen=True)
class Scenario:
    walk_deg: float
    ppm: float = 2.0
    latency: float = 0.010
    frequency: float = 915e6
    radio_delay: float = 0.0
    spread_db: float | None = None
    fading: str = "none"
    echoes: bool | str = True
    scatter_db: float = OFF
    doppler_hz: float = 3.0
    busy: bool = False  # whether the moving path is that of _busy_room.py, and not Clarke's
    room: str | Path | None = None
    synthesizer_hz: float = 0.0
    drift_ppb: float = 0.0
    image_db: float = OFF
    worst_image_db: float | None = None
    droop_db: float = 0.0
    leak_dbfs: float = OFF
    saturation: float = math.inf
    settling_deg: float = 0.0
    settling_time: float = 30e-6
    dc_removal_time: float = 0.0
    spur_db: float = OFF


_LAB: dict[str, Any] = {
    "radio_delay": 100.0,
    "spread_db": 20.0,
    "echoes": False,
    "scatter_db": -20.0,
    "synthesizer_hz": 2.0,
    "image_db": -35.0,
    "droop_db": 1.0,
    "leak_dbfs": -50.0,
    "saturation": 2.0,
    "settling_deg": 5.0,
    "dc_removal_time": 0.0006,
}
#: Its doppler_hz holds at the usual frequency, and grows in proportion to another.
_BUSY = _LAB | {"busy": True, "scatter_db": -17.0, "doppler_hz": 3.5, "echoes": INDOOR}
PRESETS = {
    (None, "shared"): Scenario(walk_deg=0.1),
    (None, "free"): Scenario(walk_deg=1.5),
    ("lab", "shared"): Scenario(walk_deg=0.1, **_LAB),
    ("lab", "free"): Scenario(walk_deg=0.6, drift_ppb=25.0, **_LAB),
    ("busy", "shared"): Scenario(walk_deg=0.1, **_BUSY),
    ("busy", "free"): Scenario(walk_deg=0.6, drift_ppb=25.0, **_BUSY),
}
_RANGES = {
    "walk_deg": (0, 360),
    "ppm": (0, 25),
    "latency": (0, 1),
    "frequency": (0, 1e11),
    "radio_delay": (0, 1000),
    "spread_db": (0, 40),
    "scatter_db": (OFF, 20),
    "doppler_hz": (0, 100),
    "synthesizer_hz": (0, 1e5),
    "drift_ppb": (0, 1e4),
    "image_db": (OFF, 0),
    "worst_image_db": (OFF, 0),
    "droop_db": (0, 10),
    "leak_dbfs": (OFF, 0),
    "saturation": (0.01, math.inf),
    "settling_deg": (0, 180),
    "settling_time": (0, 1),
    "dc_removal_time": (0, 1),
    "spur_db": (OFF, 40),
}


def scenario_for(preset: str | None, clock: str, **options: Any) -> Scenario:
    """Returns the preset's scenario, with the options that are not None in place of its own."""
    if (preset or None, clock) not in PRESETS:
        raise ValueError(f"preset must be lab, busy, or None for plain radios, not {preset!r}")
    given = {name: value for name, value in options.items() if value is not None}
    for name, (least, most) in _RANGES.items():
        if name in given and not least <= given[name] <= most:
            raise ValueError(f"{name} must be from {least:g} to {most:g}, not {given[name]}")
    for name in ("scatter_db", "doppler_hz"):
        if name in given and given.get("room"):
            raise ValueError(
                f"{name} cannot be given with room, whose measured gains replace the moving path"
            )
    if given.get("fading", "none") not in ("none", "rayleigh"):
        raise ValueError(f"fading must be none or rayleigh, not {given['fading']!r}")
    if given.get("echoes", INDOOR) not in (True, False, INDOOR):
        raise ValueError(f'echoes must be True, False or "indoor", not {given["echoes"]!r}')
    if given.get("fading") == "rayleigh":  # flat, and around one mean, unless it is said otherwise
        given = {"spread_db": 0.0, "echoes": False} | given
    if given.get("room"):
        given = {"echoes": INDOOR} | given
    usual = PRESETS[preset or None, clock]
    if usual.busy and "frequency" in given:
        given = {"doppler_hz": usual.doppler_hz * given["frequency"] / usual.frequency} | given
    scenario = replace(usual, **given)
    if (scenario.busy or scenario.room) and scenario.frequency < CARRIERS[0]:
        raise ValueError(f"frequency must be in Hz, such as 2.45e9, not {scenario.frequency:g}")
    if scenario.settling_time != usual.settling_time and not scenario.settling_deg:
        log_warning("Air", "settling_time does nothing without settling_deg or a preset")
    return scenario
