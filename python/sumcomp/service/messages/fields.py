"""What the notice and the hello have in common: the version, fields of text, and range checks."""

import zlib

VERSION = 8
#: In a grant's place for the fingerprint of the settings. It tells the service from a stream, and
#: is the same in every version, so that a node can read which version a server has.
FINGERPRINT = zlib.crc32(b"serve and send")


def text_of(field: bytes) -> str:
    """Returns a field's text. It is shown to users, so it raises ValueError for anything that a
    terminal would act on."""
    text = field.rstrip(b"\0").decode()
    if not text.isprintable():
        raise ValueError("its text is not plain")
    return text


def shortened(text: str, most_bytes: int) -> str:
    """Returns plain text that fits a field. What is too long loses its middle."""
    data = (text if text.isprintable() else ascii(text)[1:-1]).encode()
    half = (most_bytes - 3) // 2
    data = data if len(data) <= most_bytes else data[:half] + b"..." + data[-half:]
    return data.decode(errors="ignore")


def listed(nodes: list[int]) -> str:
    shown = ", ".join(map(str, nodes[:12])) + (", ..." if len(nodes) > 12 else "")
    return f"node{'s' * (len(nodes) != 1)} {shown}"


def require(*conditions: bool) -> None:
    if not all(conditions):
        raise ValueError("one of its fields is out of range")
