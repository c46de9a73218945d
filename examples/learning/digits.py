"""A small CNN for handwritten digits, its data and its training. Nothing here knows of the air.

The data are scikit-learn's copy of the UCI optical digits, by E. Alpaydin and C. Kaynak.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from sklearn.datasets import load_digits
from torch import nn

TEST_IMAGES, BATCH_SIZE = 497, 32


class Data(NamedTuple):
    images: torch.Tensor
    labels: torch.Tensor


def load(num_clients: int) -> tuple[list[Data], Data]:
    """Returns each client's share, which grows with its index, and the data for the test."""
    pixels, labels = load_digits(return_X_y=True)
    images = torch.tensor(pixels / 16, dtype=torch.float32).reshape(-1, 1, 8, 8)
    test, rest = np.split(np.random.default_rng(0).permutation(len(labels)), [TEST_IMAGES])
    ends = np.cumsum(np.arange(1, num_clients + 1))
    parts = [*np.split(rest, len(rest) * ends[:-1] // ends[-1]), test]
    *shares, for_test = (Data(images[part], torch.tensor(labels[part])) for part in parts)
    return shares, for_test


def new_model() -> nn.Module:
    """Returns a new CNN. All clients must start from the same weights, so they use one seed."""
    torch.manual_seed(0)
    return nn.Sequential(
        *(nn.Conv2d(1, 16, 3, padding=1), nn.BatchNorm2d(16), nn.ReLU()),
        *(nn.Conv2d(16, 32, 3, padding=1), nn.ReLU(), nn.MaxPool2d(2)),
        *(nn.Flatten(), nn.Linear(32 * 4 * 4, 10)),
    )


def batches(data: Data, seed: int, count: int | None = None) -> Iterator[Data]:
    """Shuffles the data, and cuts them into `count` batches, or into batches of the usual size."""
    order = torch.randperm(len(data.labels), generator=torch.Generator().manual_seed(seed))
    for batch in order.tensor_split(count or -(-len(order) // BATCH_SIZE)):
        yield Data(data.images[batch], data.labels[batch])


def train(model: nn.Module, epoch: Iterator[Data]) -> None:
    optimizer = torch.optim.SGD(model.parameters(), lr=0.05, momentum=0.5)
    model.train()
    for images, labels in epoch:
        optimizer.zero_grad()
        nn.functional.cross_entropy(model(images), labels).backward()
        optimizer.step()


def accuracy(model: nn.Module, data: Data) -> float:
    """Returns the percentage of the images that the model gets right."""
    model.eval()
    with torch.no_grad():
        return 100 * float((model(data.images).argmax(1) == data.labels).float().mean())
