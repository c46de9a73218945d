"""The one parameter of the blocks that chooses the emulated air, a USRP or a site file."""

from pathlib import Path
from typing import Any

from ...radio._site import read_site

EMULATED = "emulated"


def options_for(radio: str | Path, node: int | None, given: dict[str, Any]) -> dict[str, Any]:
    """Returns a host's options: those that are given, and over them what `radio` says. A site
    file's include its `nodes`. For the server, `node` is None."""
    if isinstance(radio, str) and radio.strip().lower() in ("", EMULATED):
        return given
    if given.get("usrp") is not None:
        raise ValueError("give radio or usrp, and not both")
    path = Path(radio).expanduser()
    if isinstance(radio, str) and "=" in radio and path.suffix != ".toml":
        return given | {"usrp": radio}
    if not path.is_file():
        raise ValueError(
            f'radio must be "{EMULATED}", a UHD address such as "serial=31AB", or a site file, '
            f"and there is no file {str(path)!r}"
        )
    return given | read_site(path).options_of(node)
