"""How a node's process calls the emulated air, which the server's process holds."""

import struct

from ..link.io.control import is_local

MAX_BYTES = 1 << 22
# The call, the radio and two numbers, then samples; a reply is one number, then samples.
# A second frame after the call tells one caller from another. A call for samples names the time
# that it expects. If a dozing air has none, it is answered only when that has some, or has woken.
CALL, REPLY = struct.Struct("<cHqq"), struct.Struct("<q")
NO_TIME, REFUSED, TAKEN = -1, -2, -3
#: Seconds after which a silent process has lost its radio. A node calls several times a frame.
LEASE = 1.0


def check_local(address: str) -> None:
    if not is_local(address):
        raise ValueError(f"the emulated air stays on this host; {address} is not on loopback")
