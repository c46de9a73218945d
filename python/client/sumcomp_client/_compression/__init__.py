"""The mean of the nodes' changes in few bits, with error feedback. It is plain NumPy, and serves
ModelAverager, the DDP hook and Flower alike. One mean is a step of several parts:

    survey    Whether all nodes start from the same model, which tensors any has changed, and the
              mean weight.
    sample    Only after a very large change: whether the nodes have all loaded one new model.
    whole     The values of buffers and small tensors, in the default precision.
    factors   With a rank, two parts for the changes of the matrices.
    changes   The changes of all other tensors, in the given bits.

What a node has not sent of a change is its remainder, which it adds to its next change (Karimireddy
et al., arXiv:1901.09847). The remainders are right only in their sum, since they hold differences
between the nodes that cancel. So they are kept with their weights in them, a node of weight 0 sends
its own too, and all nodes drop theirs when one has lost its own or is away.
"""

from .mean import compressed_mean
from .state import USUAL_BITS, Compression, Memory, Update, digest_of
from .survey import MARK, take_survey

__all__ = [
    "MARK",
    "USUAL_BITS",
    "Compression",
    "Memory",
    "Update",
    "compressed_mean",
    "digest_of",
    "take_survey",
]
