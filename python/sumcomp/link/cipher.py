"""The one file that uses the `cryptography` package, which loads with the first secret.

A secret is agreed by X25519 and HKDF, and others are derived from it by HMAC, both with SHA-256.
Messages are sealed by ChaCha20-Poly1305.
"""

import functools
import hmac
from types import SimpleNamespace

from ..core._optional import need

SECRET_BYTES, TAG_BYTES = 32, 16
#: A secret is derived for one message, so the nonce may always be the same.
_NONCE = bytes(12)
_STREAM_BLOCK = 64  # bytes of ChaCha20 for each step of its counter


@functools.cache
def _library() -> SimpleNamespace:
    primitives = "cryptography.hazmat.primitives"
    return SimpleNamespace(
        x25519=need(f"{primitives}.asymmetric.x25519"),
        hashes=need(f"{primitives}.hashes"),
        hkdf=need(f"{primitives}.kdf.hkdf"),
        ciphers=need(f"{primitives}.ciphers"),
        aead=need(f"{primitives}.ciphers.aead"),
        exceptions=need("cryptography.exceptions"),
    )


def _encoded(item: str | int | bytes) -> bytes:
    """Returns the bytes of one item of a context. They start with the length, so that no two
    contexts have the same bytes."""
    text = item if isinstance(item, str | bytes) else f"{item:d}"  # an enum's str() is not stable
    data = text.encode() if isinstance(text, str) else text
    return len(data).to_bytes(4, "little") + data


class Secret:
    """A symmetric key with one use: it derives others, or it seals one message, or it gives one
    stream."""

    def __init__(self, key: bytes) -> None:
        self.key, self._library = key, _library()

    @classmethod
    def agreed(cls, own_secret_key: bytes, other_public_key: bytes) -> "Secret":
        """Returns the secret that two key pairs agree on. The holders of both get the same one."""
        library = _library()
        x25519, sha256 = library.x25519, library.hashes.SHA256()
        own = x25519.X25519PrivateKey.from_private_bytes(own_secret_key)
        try:
            point = own.exchange(x25519.X25519PublicKey.from_public_bytes(other_public_key))
        except ValueError:
            raise ValueError("a public key in the folder is not sound; make new keys") from None
        return cls(library.hkdf.HKDF(sha256, SECRET_BYTES, None, b"gr-sumcomp").derive(point))

    def derive(self, *context: str | int | bytes) -> "Secret":
        """Returns a secret that tells nothing of this one, or of one for another context."""
        return Secret(hmac.digest(self.key, b"".join(map(_encoded, context)), "sha256"))

    def seal(self, plain: bytes, attached: bytes = b"") -> bytes:
        """Encrypts the message and appends a tag, which also covers the attached bytes."""
        return bytes(self._library.aead.ChaCha20Poly1305(self.key).encrypt(_NONCE, plain, attached))

    def open(self, sealed: bytes, attached: bytes = b"") -> bytes:
        """Returns the decrypted message. Raises ValueError unless this secret has sealed just these
        bytes."""
        cipher = self._library.aead.ChaCha20Poly1305(self.key)
        try:
            return bytes(cipher.decrypt(_NONCE, sealed, attached))
        except self._library.exceptions.InvalidTag:
            raise ValueError("it is not authentic") from None

    def stream(self, start: int, stop: int) -> bytes:
        """Returns a stretch of the key stream of ChaCha20, which has 256 GiB."""
        block, skipped = divmod(start, _STREAM_BLOCK)
        ciphers = self._library.ciphers
        algorithm = ciphers.algorithms.ChaCha20(self.key, block.to_bytes(4, "little") + _NONCE)
        zeros = bytes(skipped + stop - start)
        return bytes(ciphers.Cipher(algorithm, None).encryptor().update(zeros)[skipped:])

    def number(self) -> int:
        """Returns the first 64 bits of its stream."""
        return int.from_bytes(self.stream(0, 8), "little")
