"""Telling the user when the server's host, and not the air, sets the pace of a round."""

from ...core._log import log_warning

#: Frames of blocks over which it is judged, which is about a second, and the share of them that the
#: host must have held back. A busy moment is not worth a word.
_MEMORY, _MOSTLY = 32, 0.75


class HostLimit:
    def __init__(self) -> None:
        self._share, self._has_warned = 0.0, False

    @property
    def is_reached(self) -> bool:
        return self._share > _MOSTLY

    def note_frame(self, is_held_back: bool) -> None:
        self._share += (is_held_back - self._share) / _MEMORY
        if self.is_reached and not self._has_warned:
            self._has_warned = True
            log_warning(
                "VectorServer",
                "this host cannot keep up with the air, so rounds go at its pace, in the format "
                "that is fastest by the clock. A higher sample rate would gain nothing, but more "
                "or faster cores would. This is said only once",
            )
