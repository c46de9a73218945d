"""Flower over the air: a mod for the ClientApp, and a grid for the ServerApp.

A round of training becomes two exchanges on Flower's network:

    run       The clients train. Each keeps its update, and replies with its metrics alone.
    average   All clients call allreduce, those without an update with weight 0. One of them replies
              with the mean. If that one fails, a `fetch` asks another for it.

The strategy then gets each client's reply with the mean in the place of its update, as with
Flower's SecAgg+. Each client has the mean too, so a later message that holds it only names it.
"""

try:
    import flwr.serverapp  # noqa: F401
except ModuleNotFoundError as error:
    raise ImportError(
        "sumcomp_client.flower needs a current Flower: pip install -U flwr"
    ) from error

from ._grid import SumCompGrid
from ._mod import sumcomp_mod

__all__ = ["SumCompGrid", "sumcomp_mod"]
