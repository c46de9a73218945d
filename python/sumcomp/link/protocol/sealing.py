"""Grants on a link with keys. All of a grant is authenticated, and its attachment is encrypted.

In the attachment's place, a sealed grant has

    salt | number of copies | copies of the session's secret | encrypted attachment | tag

The server draws the salt when it starts. The session's secret is derived from that, and from the
secret which the server shares with the first key pair of the nodes. If there are more pairs, each
gets a sealed copy. A grant is sealed by a secret of its own, derived for its frame's number.
"""

import dataclasses
import math
import secrets
import struct
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from ..cipher import SECRET_BYTES, TAG_BYTES, Secret
from ..keys import NodeKeys, ServerKeys
from . import wire
from .grant import Grant

_SALT_BYTES = 8
_PREFIX = struct.Struct(f"<{_SALT_BYTES}sB")
_COPY_BYTES = SECRET_BYTES + TAG_BYTES
#: A node changes to another session after so many of its grants with none of the present one
#: between. A few recorded beacons fit between those of the true server, and these many do not.
_GRANTS_TO_CHANGE_SESSION = 8

# What a node tells its user about a server that it cannot work with.
SERVER_HAS_NO_KEYS = "this node has keys, and the server has none; give both the same"
SERVER_HAS_OTHER_KEYS = "the server has other keys than this node; give both the same"
NODE_HAS_NO_KEYS = "the server has keys, and this node has none; give both the same"


class OtherKeys:
    """What a host has lately found out about a peer that has other keys, or none."""

    _MEMORY = 5.0  # seconds; a node's control socket tries again every two

    def __init__(self) -> None:
        self._cause, self._noted_at = "", -math.inf

    def note(self, cause: str, now: float) -> None:
        self._cause, self._noted_at = cause, now

    def at(self, now: float) -> str:
        """Returns the cause, or nothing if that peer has gone."""
        return self._cause if abs(now - self._noted_at) < self._MEMORY else ""


def _session_secret(shared: Secret, salt: bytes) -> Secret:
    return shared.derive("session", salt)


def _copy_secret(shared: Secret, salt: bytes) -> Secret:
    return shared.derive("copy", salt)


def _with_attachment(grant: Grant, attachment: bytes) -> Grant:
    return dataclasses.replace(grant, assignment=grant.assignment._replace(attachment=attachment))


class GrantSealer:
    """Seals the grants of one run of one server."""

    def __init__(self, keys: ServerKeys) -> None:
        salt, (first, *others) = secrets.token_bytes(_SALT_BYTES), keys.shared_with_nodes()
        self.session_secret = _session_secret(first, salt)
        copies = [_copy_secret(shared, salt).seal(self.session_secret.key) for shared in others]
        self._prefix = _PREFIX.pack(salt, len(copies)) + b"".join(copies)
        #: The bytes that it adds to a grant.
        self.overhead = len(self._prefix) + TAG_BYTES

    def pack(self, grant: Grant) -> bytes:
        attachment = grant.assignment.attachment
        blank = bytes(len(attachment) + TAG_BYTES)
        draft = dataclasses.replace(_with_attachment(grant, self._prefix + blank), sealed=True)
        head = wire.pack(draft)[: -len(blank) - wire.CHECKSUM_BYTES]
        sealed = self.session_secret.derive("grant", grant.frame).seal(attachment, head)
        return wire.with_checksum(head + sealed)


class GrantOpener:
    """Opens sealed grants at a node. It remembers each session that it has heard, so it takes no
    grant twice."""

    def __init__(self, keys: NodeKeys) -> None:
        self._shared = keys.shared_with_server()
        self._latest_frames: dict[bytes, int] = {}  # by the session's salt
        self._present_salt = b""
        self._since_present: Counter[bytes] = Counter()  # grants of other sessions

    def unpack(self, message: bytes) -> Grant | None:
        """Returns the opened grant, or None for one that is to be ignored. Raises ValueError for a
        false one."""
        grant = wire.unpack(message)
        if not grant.sealed:
            raise ValueError(SERVER_HAS_NO_KEYS)
        data = grant.assignment.attachment
        if len(data) < _PREFIX.size:
            raise ValueError("its seal is cut short")
        salt, num_copies = _PREFIX.unpack_from(data)
        end_of_copies = _PREFIX.size + num_copies * _COPY_BYTES
        copies, sealed = data[_PREFIX.size : end_of_copies], data[end_of_copies:]
        head = message[: -len(sealed) - wire.CHECKSUM_BYTES]
        for secret in self._possible_secrets(salt, copies):
            try:
                attachment = secret.derive("grant", grant.frame).open(sealed, head)
            except ValueError:
                continue
            if not (self._is_new(salt, grant.frame) and self._follows(salt)):
                return None
            return dataclasses.replace(_with_attachment(grant, attachment), session_secret=secret)
        raise ValueError(SERVER_HAS_OTHER_KEYS)

    def _is_new(self, salt: bytes, frame: int) -> bool:
        latest = self._latest_frames.get(salt, -1)
        self._latest_frames[salt] = max(frame, latest)
        return frame > latest

    def _follows(self, salt: bytes) -> bool:
        """Counts a new grant, and returns whether its session is now the present one."""
        self._since_present[salt] += 1
        is_other = self._present_salt not in (b"", salt)
        if is_other and self._since_present[salt] < _GRANTS_TO_CHANGE_SESSION:
            return False
        self._present_salt = salt
        self._since_present.clear()
        return True

    def _possible_secrets(self, salt: bytes, copies: bytes) -> Iterator[Secret]:
        """Yields each secret that may be the session's, since the node does not know which of the
        server's key pairs is its own."""
        yield _session_secret(self._shared, salt)
        opener = _copy_secret(self._shared, salt)
        for start in range(0, len(copies), _COPY_BYTES):
            with suppress(ValueError):
                yield Secret(opener.open(copies[start : start + _COPY_BYTES]))
