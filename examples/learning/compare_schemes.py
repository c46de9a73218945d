"""Federated averaging of 20 clients over a fading channel, by each scheme of the Simulator.

It draws the test accuracy against the SNR, and against the channel uses at one SNR. The lines are
means over the seeds, and the bands their range. The command `sumcomp` must be on PATH.
"""

import argparse
import itertools
from pathlib import Path
from typing import Any, NamedTuple

import digits
import numpy as np
import sumcomp_client
import torch
from matplotlib.figure import Figure
from torch import nn
from torch.nn.utils import parameters_to_vector, vector_to_parameters
from tqdm import tqdm

SCHEMES = "ideal", "words", "sumcomp", "analog", "orthogonal"
CHANNEL: dict[str, Any] = {"fading": "rayleigh", "inversion": "truncated"}
CLIENTS, LOCAL_STEPS, STEP_SIZE = 20, 5, 0.5
CONCENTRATION = 0.3  # of the Dirichlet distribution that splits each class among the clients


class Run(NamedTuple):
    """What a training has reached after each round."""

    accuracies: list[float]
    channel_uses: list[int]


def split_by_class(data: digits.Data, seed: int) -> list[digits.Data]:
    rng, owners = np.random.default_rng(seed), np.empty(len(data.labels), int)
    for label in range(10):
        of_class = data.labels.numpy() == label
        shares = rng.dirichlet([CONCENTRATION] * CLIENTS)
        owners[of_class] = rng.choice(CLIENTS, of_class.sum(), p=shares)
    return [digits.Data(data.images[owners == k], data.labels[owners == k]) for k in range(CLIENTS)]


def local_update(model: nn.Module, start: torch.Tensor, own: digits.Data) -> torch.Tensor:
    """Returns how far a client's training moves the parameters from the start."""
    vector_to_parameters(start.clone(), model.parameters())
    for _ in range(LOCAL_STEPS if len(own.labels) else 0):
        loss = nn.functional.cross_entropy(model(own.images), own.labels)
        gradients = torch.autograd.grad(loss, list(model.parameters()))
        for parameter, gradient in zip(model.parameters(), gradients, strict=True):
            parameter.data -= STEP_SIZE * gradient
    return parameters_to_vector(model.parameters()).detach() - start


def train(scheme: str, snr_db: float, seed: int, rounds: int) -> Run:
    torch.manual_seed(seed)
    model = nn.Sequential(nn.Flatten(), nn.Linear(64, 32), nn.ReLU(), nn.Linear(32, 10))
    (data,), test = digits.load(1)
    clients, run, uses = split_by_class(data, seed), Run([], []), 0
    parameters = parameters_to_vector(model.parameters()).detach()
    with sumcomp_client.Simulator(scheme, snr_db=snr_db, seed=seed, **CHANNEL) as air:
        for _ in range(rounds):
            updates = [local_update(model, parameters, own) for own in clients]
            result = air.allreduce(updates, weights=[len(own.labels) for own in clients])
            parameters = parameters + result.values.nan_to_num()  # what is lost changes nothing
            vector_to_parameters(parameters, model.parameters())
            run.accuracies.append(digits.accuracy(model, test))
            run.channel_uses.append(uses := uses + result.channel_uses)
    return run


def draw(runs: dict[tuple[str, float], list[Run]], snrs: list[float], at: float) -> Figure:
    figure = Figure(figsize=(10, 3.8), constrained_layout=True)
    by_snr, by_uses = figure.subplots(1, 2, sharey=True)
    for scheme, colour in zip(SCHEMES, ["k", "C0", "C3", "C1", "C2"], strict=True):
        finals = np.array([[run.accuracies[-1] for run in runs[scheme, snr]] for snr in snrs])
        style = "--" if scheme == "ideal" else "o-"
        by_snr.plot(snrs, finals.mean(axis=1), style, color=colour, label=scheme)
        by_snr.fill_between(snrs, finals.min(axis=1), finals.max(axis=1), color=colour, alpha=0.15)
        if scheme != "ideal":
            accuracies, uses = np.transpose(runs[scheme, at], (1, 0, 2))
            by_uses.semilogx(uses := uses.mean(axis=0), accuracies.mean(axis=0), color=colour)
            lowest, highest = accuracies.min(axis=0), accuracies.max(axis=0)
            by_uses.fill_between(uses, lowest, highest, color=colour, alpha=0.15)
    by_snr.set(xlabel="Es/N0 (dB)", ylabel="test accuracy (%)")
    by_uses.set(xlabel=f"channel uses at {at:g} dB")
    by_snr.legend()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--snr-db", type=float, nargs="+", default=[-30, -20, -10, 0, 10], help="(-30 to 10)")
    add("--at", type=float, default=10, metavar="SNR_DB", help="of the second plot (10)")
    add("--seeds", type=int, default=3, help="(3)")
    add("--rounds", type=int, default=25, help="(25)")
    add("--plot", type=Path, default="schemes.png", metavar="FILE", help="(schemes.png)")
    options = parser.parse_args()
    if min(options.seeds, options.rounds) < 1:
        parser.error("--seeds and --rounds must be 1 or more")
    if not options.plot.parent.is_dir():
        parser.error(f"there is no folder {options.plot.parent} for --plot")

    torch.set_num_threads(1)
    snrs = sorted({*options.snr_db, options.at})
    runs: dict[tuple[str, float], list[Run]] = {}
    for scheme, snr_db, seed in tqdm(list(itertools.product(SCHEMES, snrs, range(options.seeds)))):
        runs.setdefault((scheme, snr_db), []).append(train(scheme, snr_db, seed, options.rounds))
    for (scheme, snr_db), own in runs.items():
        accuracy, uses = np.mean(own, axis=0)[:, -1]
        print(f"{scheme} at {snr_db:g} dB: {accuracy:.1f}% after {uses:,.0f} channel uses")
    draw(runs, snrs, options.at).savefig(options.plot)


if __name__ == "__main__":
    main()
