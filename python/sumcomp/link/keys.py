"""The keys that a host holds, and the secrets that follow from them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from .cipher import Secret


@dataclass(frozen=True)
class KeyPair:
    public: bytes
    secret: bytes = field(repr=False)


class ServerKeys(NamedTuple):
    own: KeyPair
    #: Public keys. The nodes usually share one pair, but each may have its own.
    nodes: list[bytes]

    def shared_with_nodes(self) -> list[Secret]:
        return [Secret.agreed(self.own.secret, public) for public in self.nodes]


class NodeKeys(NamedTuple):
    own: KeyPair
    server: bytes  # its public key

    def shared_with_server(self) -> Secret:
        return Secret.agreed(self.own.secret, self.server)

    def shared_among_nodes(self) -> Secret:
        """Returns the secret of the nodes that hold this key pair. The server cannot derive it,
        since it has only the pair's public key.

        X25519 ignores five bits of a secret key, and so does this agreement of the pair with
        itself. So any two files that the server takes for one pair give the same secret.
        """
        return Secret.agreed(self.own.secret, self.own.public)
