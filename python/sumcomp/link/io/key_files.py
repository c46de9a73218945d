"""The folder of keys. Its files are ZeroMQ's CURVE certificates, which hold X25519 keys."""

import os
import stat
import struct
from contextlib import suppress
from pathlib import Path

from ..._native import MAX_LINK_NODES
from ...core._log import log_warning
from ...core._optional import need
from ..keys import KeyPair, NodeKeys, ServerKeys

_KEY_BYTES = 32
_MOST_FILE_BYTES = 1 << 16  # a certificate has some 400, and may have comments
_OWNER_ALONE = 0o600
WHO_NEEDS_WHAT = (
    "the server needs server.key_secret and node.key, and each node node.key_secret and server.key"
)


def make_keys(folder: str | Path) -> None:
    """Writes the keys of a link. The server needs server.key_secret and node.key; a node needs
    node.key_secret and server.key."""
    folder, certificates = Path(folder).expanduser(), need("zmq.auth")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if any(folder.glob("*.key*")):
        raise FileExistsError(f"{folder} already holds keys; name another folder")
    for name in "server", "node":
        (folder / f"{name}.key_secret").touch(_OWNER_ALONE)
        certificates.create_certificates(str(folder), name)


def read_server_keys(folder: str | Path) -> ServerKeys:
    """Returns the server's key pair and the nodes' public keys. Every NAME.key in the folder but
    its own is a node's."""
    folder = _existing(folder)
    own = _read_pair(folder / "server.key_secret")
    paths = sorted(path for path in folder.glob("[!.]*.key") if path.name != "server.key")
    nodes = list(dict.fromkeys(map(_read_public, paths)))
    if not nodes:
        raise ValueError(f"{folder} holds no node's public key, such as node.key")
    if len(nodes) > MAX_LINK_NODES:
        raise ValueError(f"{folder} holds more than {MAX_LINK_NODES} nodes' public keys")
    return ServerKeys(own, nodes)


def read_node_keys(folder: str | Path) -> NodeKeys:
    folder = _existing(folder)
    return NodeKeys(_read_pair(folder / "node.key_secret"), _read_public(folder / "server.key"))


def _existing(folder: str | Path) -> Path:
    folder = Path(folder).expanduser()
    if folder.is_file():
        raise NotADirectoryError(f"{folder} is a file; give the folder that it is in")
    if not folder.is_dir():
        raise FileNotFoundError(
            f"{folder} is no folder; `sumcomp link --make-keys FOLDER` makes a folder of keys"
        )
    return folder


def _read_public(path: Path) -> bytes:
    public = _read(path)[0]
    if (path.stat().st_mode | path.parent.stat().st_mode) & stat.S_IWOTH:
        log_warning("keys", f"any user of this host could put another key in place of {path}")
    return public


def _read_pair(path: Path) -> KeyPair:
    public, secret = _read(path)
    if not secret:
        raise ValueError(f"{path} holds no secret key; copy it again from where it was made")
    z85 = need("zmq.utils.z85")
    if need("zmq").curve_public(z85.encode(secret)) != z85.encode(public):
        raise ValueError(
            f"the two keys in {path} are no pair; copy it again from where it was made"
        )
    _keep_from_others(path)
    return KeyPair(public, secret)


def _read(path: Path) -> tuple[bytes, bytes]:
    """Returns the public key, and the secret one or nothing."""
    if not path.is_file():
        raise FileNotFoundError(f"{path} is missing; {WHO_NEEDS_WHAT}")
    unsound = ValueError(f"{path} does not hold a CURVE key; copy it again from where it was made")
    if path.stat().st_size > _MOST_FILE_BYTES:
        raise unsound
    try:
        texts = need("zmq.auth").load_certificate(str(path))
        public, secret = (need("zmq.utils.z85").decode(text or b"") for text in texts)
    except (ValueError, LookupError, struct.error):
        raise unsound from None
    if len(public) != _KEY_BYTES or len(secret) not in (0, _KEY_BYTES):
        raise unsound
    return public, secret


def _keep_from_others(path: Path) -> None:
    """Warns if a file is open to other users, and closes it to them if it can. A file is made for
    its owner alone, but copying it to another host often undoes that."""
    status = path.stat()
    if not status.st_mode & (stat.S_IRWXG | stat.S_IRWXO):
        return
    outcome = "its owner should run chmod 600 on it"
    if status.st_uid == os.geteuid():
        with suppress(OSError):  # as on a file system that is read-only
            path.chmod(_OWNER_ALONE)
    if stat.S_IMODE(path.stat().st_mode) == _OWNER_ALONE:
        outcome = "now only its owner can read it"
    log_warning("keys", f"{path} was open to other users of this host; {outcome}")
