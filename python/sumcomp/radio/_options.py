"""The one description of a host's radio, and of its way to the other hosts."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core._arguments import check_fields
from ..link.io.control import DEFAULT_ADDRESS

DEFAULT_AIR = "tcp://127.0.0.1:5716"
_REFERENCES = "internal", "external", "gpsdo"


def reference_for(clock: str, given: str | None) -> str:
    """Returns where a USRP's 10 MHz and PPS come from."""
    if given and given not in _REFERENCES:
        raise ValueError(f"reference must be one of {', '.join(_REFERENCES)}, not {given!r}")
    return given or ("external" if clock == "shared" else "internal")


@dataclass(frozen=True)
class RadioOptions:
    """A host's radio. Its fields are keywords of VectorServer and VectorNode, and flags too."""

    clock: str = "shared"
    #: A UHD address. Without one, the radio is on the emulated air at `air`.
    usrp: str | None = None
    air: str = DEFAULT_AIR
    frequency: float = 915e6
    sample_rate: float = 1e6
    # These are as for bring_up().
    tx_gain: float | None = None
    rx_gain: float | None = None
    max_tx_gain: float | None = None
    reference: str | None = None
    # Where the grants go with a shared clock, as for grant_publisher.
    control: str = DEFAULT_ADDRESS
    #: A folder from make_keys().
    keys: str | Path | None = None
    #: Whether only the nodes are to learn a round's result.
    private: bool = False
    # UHD's names, such as "RX2" and "A:B". Without them, the USRP's usual ones hold.
    rx_antenna: str | None = None
    tx_antenna: str | None = None
    subdev: str | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        if self.private and not self.keys:
            raise ValueError(
                "private rounds need keys; `sumcomp link --make-keys FOLDER` makes them"
            )

    @classmethod
    def split_from(cls, keywords: dict[str, Any]) -> tuple["RadioOptions", dict[str, Any]]:
        """Returns the radio that the keywords describe, and those that are about something else."""
        names = {field.name for field in dataclasses.fields(cls)}
        own = {name: value for name, value in keywords.items() if name in names}
        return cls(**own), {name: value for name, value in keywords.items() if name not in names}
