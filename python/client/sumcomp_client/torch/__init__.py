"""PyTorch over the air: the mean of the nodes' models, and of their gradients in DDP."""

try:
    import torch  # noqa: F401
except ModuleNotFoundError as error:
    raise ImportError("sumcomp_client.torch needs PyTorch: pip install torch") from error

from ._gradients import GradientAverager, allreduce_hook
from ._models import ModelAverager, average_model

__all__ = ["GradientAverager", "ModelAverager", "allreduce_hook", "average_model"]
