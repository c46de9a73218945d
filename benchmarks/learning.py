"""Federated averaging with SumComp and with its rivals. It redraws their picture in the docs.

SumComp runs over the emulated radio link. Its rivals get the MAC channel at the same Es/N0, and
so perfect alignment for free.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from gnuradio import sumcomp
from gnuradio.sumcomp.analysis._plotting import new_figure

from harness.softmax import Array, accuracy, digits, trained, untrained

from ._measure import heading, row

#: From the nodes' updates and a seed to their mean and the channel uses that it took.
Averaging = Callable[[Array, int], tuple[Array, int]]

NODES, ROUNDS, SNR_DB = 10, 30, 18.0
LIMIT, BITS = 0.5, 12  # all agree beforehand on the range of an update


def schemes(snr_db: float) -> dict[str, Averaging]:
    mean = sumcomp.nomographic("mean", -LIMIT, LIMIT)

    def in_words(updates: Array, seed: int, via: str) -> tuple[Array, int]:
        result, report = sumcomp.aggregate(
            updates, mean, bits=BITS, stochastic=True, snr_db=snr_db, via=via, seed=seed
        )
        return np.nan_to_num(result), report.channel_uses  # a lost block is no update

    def analog(updates: Array, seed: int) -> tuple[Array, int]:
        scheme = sumcomp.Analog(mean, NODES)
        symbols = np.array([scheme.transmit(row, k) for k, row in enumerate(updates)])
        energy = float(np.mean(np.abs(symbols) ** 2))  # small updates get full power
        return scheme.receive(
            sumcomp.superpose(symbols, snr_db, seed, symbol_energy=energy)
        ), symbols.shape[1]

    def orthogonal(updates: Array, seed: int) -> tuple[Array, int]:
        alone = [in_words(row[None], seed * NODES + k, "mac") for k, row in enumerate(updates)]
        return np.mean([update for update, _ in alone], axis=0), sum(uses for _, uses in alone)

    return {
        "ideal": lambda updates, seed: (updates.mean(axis=0), 0),
        "SumComp": lambda updates, seed: in_words(updates, seed, "shared"),
        "analog": analog,
        "orthogonal": orthogonal,
    }


def learn(average: Averaging) -> tuple[list[float], list[int]]:
    """Returns the test accuracy after each round, and the channel uses until then."""
    *clients, test = digits(NODES)
    model, accuracies, uses = untrained(), [], [0]
    for number in range(ROUNDS):
        models = [np.vstack(list(trained(model, *own).values())) for own in clients]
        old = np.vstack(list(model.values()))
        mean, cost = average(np.array([(new - old).ravel() for new in models]), number)
        *weights, bias = old + mean.reshape(old.shape)
        model = {"weights": np.array(weights), "bias": bias}
        accuracies.append(accuracy(model, *test))
        uses.append(uses[-1] + cost)
    return accuracies, uses[1:]


def main() -> None:
    figure, (by_round, by_use) = new_figure(1, 2, size=(10, 3.8), sharey=True)
    heading("Averaging", "Test accuracy", "Payload symbols")
    styles = "k-", "C0o", "C1x", "C2+"
    for (name, average), style in zip(schemes(SNR_DB).items(), styles, strict=True):
        accuracies, uses = learn(average)
        row(name, f"{accuracies[-1]:.2f}%", f"{uses[-1]:,}")
        by_round.plot(range(1, ROUNDS + 1), accuracies, style, label=name, ms=5)
        if uses[-1]:
            by_use.semilogx(uses, accuracies, style + "-", ms=5)
    by_round.set(xlabel="round", ylabel="test accuracy (%)")
    by_use.set(xlabel="channel uses (payload symbols)")
    by_round.legend(title=f"Es/N0 {SNR_DB:g} dB")
    figure.savefig(Path(__file__).parent.parent / "docs/images/federated_learning.png")
