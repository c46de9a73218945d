"""The folder of keys. Its files are ZeroMQ's CURVE certificates."""

from pathlib import Path

from ...core._optional import need


def make_keys(folder: str | Path) -> None:
    """Writes CURVE keys. The server needs server.key_secret and node.key; a node needs
    node.key_secret and server.key."""
    folder = Path(folder)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if any(folder.glob("*.key*")):
        raise FileExistsError(f"{folder} already holds keys; name another folder")
    for name in "server", "node":
        (folder / f"{name}.key_secret").touch(0o600)
        need("zmq.auth").create_certificates(str(folder), name)


def load_key(folder: str | Path, name: str) -> tuple[bytes, bytes]:
    path = Path(folder) / name
    if not path.is_file():
        raise FileNotFoundError(
            f"{path} is missing; `sumcomp link --make-keys FOLDER` makes the keys"
        )
    public, secret = need("zmq.auth").load_certificate(str(path))
    if len(public) != 40 or (name.endswith("secret") and len(secret or b"") != 40):
        raise ValueError(f"{path} does not hold a CURVE key")
    return public, secret
