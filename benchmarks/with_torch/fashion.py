"""Federated averaging on Fashion-MNIST by four clients in one process. It prints JSON.

The data are by H. Xiao, K. Rasul and R. Vollgraf (arXiv:1708.07747), from Debian's package.
"""

import argparse
import copy
import functools
import gzip
import json
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import sumcomp_client
import torch
from sumcomp_client.torch import ModelAverager, average_model
from torch import nn

Data = tuple[torch.Tensor, torch.Tensor]

NODES, ROUNDS, STEPS, BATCH_SIZE, TEST_EVERY = 4, 24, 20, 48, 3
#: Each class is split among the nodes by a Dirichlet distribution of this concentration.
CONCENTRATION = 0.5
LEARNING_RATE = 0.05  # it falls to 0 along a cosine


def load(folder: Path, part: str) -> Data:
    def numbers(name: str, header: int) -> torch.Tensor:
        data = gzip.decompress((folder / f"{part}-{name}-ubyte.gz").read_bytes())
        return torch.tensor(np.frombuffer(data, np.uint8, offset=header))

    return numbers("images-idx3", 16).reshape(-1, 1, 28, 28) / 255, numbers("labels-idx1", 8).long()


def split(labels: torch.Tensor, rng: np.random.Generator) -> list[np.ndarray]:
    """Returns the indexes of each node's images."""
    shares = rng.dirichlet([CONCENTRATION] * NODES, 10).cumsum(1)
    owners = (rng.random((len(labels), 1)) > shares[labels.numpy(), :-1]).sum(1)
    return [np.flatnonzero(owners == k) for k in range(NODES)]


def new_model() -> nn.Module:
    """Returns a CNN of 1.3 million parameters."""

    def stage(inputs: int, outputs: int) -> list[nn.Module]:
        convolution = nn.Conv2d(inputs, outputs, 3, padding=1, bias=False)
        return [convolution, nn.BatchNorm2d(outputs), nn.MaxPool2d(2), nn.ReLU()]

    head = nn.Flatten(), nn.Linear(128 * 3 * 3, 1024), nn.ReLU(), nn.Linear(1024, 10)
    return nn.Sequential(*stage(1, 32), *stage(32, 64), *stage(64, 128), *head)


def train(model: nn.Module, data: Data, batches: np.ndarray, round: int) -> None:
    rate = LEARNING_RATE * (1 + np.cos(np.pi * round / ROUNDS)) / 2
    optimizer = torch.optim.SGD(model.train().parameters(), rate, momentum=0.5)
    for batch in batches:
        optimizer.zero_grad()
        nn.functional.cross_entropy(model(data[0][batch]), data[1][batch]).backward()
        optimizer.step()


@torch.no_grad()
def accuracy(model: nn.Module, data: Data) -> float:
    guesses = torch.cat([model.eval()(images).argmax(1) for images in data[0].split(200)])
    return 100 * float((guesses == data[1]).float().mean())


def in_float32(models: list[nn.Module], weights: list[int]) -> float:
    states, shares = [model.state_dict() for model in models], torch.tensor(weights) / sum(weights)
    mean = {k: torch.stack([state[k].float() for state in states], -1) @ shares for k in states[0]}
    for model in models:
        model.load_state_dict(mean)
    return 0.0


def averaging(scheme: str, models: list[nn.Module]) -> Callable[[list[int]], float]:
    """Returns what averages the models by their weights, and returns the seconds of air."""
    if scheme == "float32":
        return functools.partial(in_float32, models)
    pairs = [(sumcomp_client.connect(k, timeout=60), model) for k, model in enumerate(models)]
    calls: list[Callable[[int], sumcomp_client.RoundResult]]
    if scheme == "average_model":
        calls = [functools.partial(average_model, *pair) for pair in pairs]
    else:
        option, number = scheme.split("=")
        calls = [ModelAverager(node, own, **{option: int(number)}).average for node, own in pairs]

    def on_the_air(weights: list[int]) -> float:
        with ThreadPoolExecutor(NODES) as threads:
            results = threads.map(lambda call, weight: call(weight), calls, weights)
            return max(result.air_time for result in results)

    return on_the_air


def curve(folder: Path, scheme: str, seed: int) -> Iterator[tuple[int, float, float]]:
    """Yields the rounds so far, their air time, and the accuracy on the test images."""
    data, test, rng = load(folder, "train"), load(folder, "t10k"), np.random.default_rng(seed)
    torch.manual_seed(seed)
    first, shares = new_model().to(memory_format=torch.channels_last), split(data[1], rng)
    models = [copy.deepcopy(first) for _ in shares]
    average, air_time = averaging(scheme, models), 0.0
    for round in range(ROUNDS):
        for model, own in zip(models, shares, strict=True):
            train(model, data, rng.choice(own, (STEPS, BATCH_SIZE)), round)
        air_time += average([len(own) for own in shares])
        if (round + 1) % TEST_EVERY == 0:
            yield round + 1, air_time, accuracy(models[0], test)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with the data")
    parser.add_argument("scheme", help="float32, average_model, or an option such as rank=8")
    parser.add_argument("seed", type=int)
    torch.set_num_threads(1)  # the link needs a core too
    print(json.dumps(list(curve(**vars(parser.parse_args())))))
