"""Ten nodes learn handwritten digits together, and the air averages their updates.

SumComp runs over the emulated radio link. Its rivals get the MAC channel at the same Es/N0, and
so perfect alignment for free. The data are scikit-learn's copy of the UCI optical digits, by
E. Alpaydin and C. Kaynak. It needs scikit-learn and Matplotlib.
"""

import argparse
import json
from collections.abc import Callable

import numpy as np
from gnuradio import sumcomp
from matplotlib.figure import Figure
from numpy.typing import NDArray
from sklearn.datasets import load_digits

Array = NDArray[np.float64]
#: From the nodes' updates and a seed to their mean and the channel uses that it took.
Averaging = Callable[[Array, int], tuple[Array, int]]

NODES, LOCAL_STEPS, STEP_SIZE = 10, 5, 0.5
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


def local_update(weights: Array, images: Array, labels: Array) -> Array:
    """A few steps of softmax regression."""
    own = weights.copy()
    for _ in range(LOCAL_STEPS):
        scores = images @ own
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        errors = odds / odds.sum(axis=1, keepdims=True) - (labels[:, None] == np.arange(10))
        own -= STEP_SIZE * images.T @ errors / len(images)
    return (own - weights).ravel()


def learn(average: Averaging, rounds: int) -> tuple[list[float], list[int]]:
    """The test accuracy after each round, in percent, and the channel uses until then."""
    pixels, labels = load_digits(return_X_y=True)
    images = np.column_stack([pixels / 16, np.ones(len(pixels))])
    test, train = np.split(np.random.default_rng(0).permutation(len(images)), [497])
    weights, accuracy, uses = np.zeros((images.shape[1], 10)), [], [0]
    for number in range(rounds):
        updates = [
            local_update(weights, images[own], labels[own]) for own in np.split(train, NODES)
        ]
        mean, cost = average(np.array(updates), number)
        weights += mean.reshape(weights.shape)
        accuracy.append(
            100 * float(np.mean((images[test] @ weights).argmax(axis=1) == labels[test]))
        )
        uses.append(uses[-1] + cost)
    return accuracy, uses[1:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=30)
    parser.add_argument("--snr-db", type=float, default=18.0)
    parser.add_argument("--plot", default="federated_learning.png")
    options = parser.parse_args()
    runs = {
        name: learn(average, options.rounds) for name, average in schemes(options.snr_db).items()
    }

    figure = Figure(figsize=(10, 3.8), constrained_layout=True)
    by_round, by_use = figure.subplots(1, 2, sharey=True)
    for (name, (accuracy, uses)), style in zip(
        runs.items(), ["k-", "C0o", "C1x", "C2+"], strict=True
    ):
        by_round.plot(range(1, options.rounds + 1), accuracy, style, label=name, ms=5)
        if uses[-1]:
            by_use.semilogx(uses, accuracy, style + "-", ms=5)
    by_round.set(xlabel="round", ylabel="test accuracy (%)")
    by_use.set(xlabel="channel uses (payload symbols)")
    by_round.legend(title=f"Es/N0 {options.snr_db:g} dB")
    figure.savefig(options.plot)
    print(
        json.dumps(
            {
                name: {"accuracy": round(accuracy[-1], 2), "channel_uses": uses[-1]}
                for name, (accuracy, uses) in runs.items()
            }
        )
    )


if __name__ == "__main__":
    main()
