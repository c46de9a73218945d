"""Clients learn handwritten digits together, each in its own process. The air averages them.

It runs on the emulated air. For radios, run each client() on its own host, and give the node and
the server a usrp= address. The data are scikit-learn's copy of the UCI optical digits, by
E. Alpaydin and C. Kaynak. It needs scikit-learn and Matplotlib.
"""

import argparse
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from gnuradio import sumcomp
from matplotlib.figure import Figure
from numpy.typing import NDArray
from sklearn.datasets import load_digits

Array = NDArray[np.float64]
Model = dict[str, Array]

LOCAL_STEPS, STEP_SIZE, TEST_IMAGES = 5, 0.5, 497
LIMIT = 4.0  # no parameter of the model grows beyond this


def digits(num_clients: int) -> list[tuple[Array, Array]]:
    """Images and labels for each client, who have unequal shares; and last those for the test."""
    pixels, labels = load_digits(return_X_y=True)
    test, train = np.split(np.random.default_rng(0).permutation(len(labels)), [TEST_IMAGES])
    shares = np.cumsum(np.arange(1, num_clients + 1))
    parts = np.split(train, len(train) * shares[:-1] // shares[-1])
    return [(pixels[part] / 16, labels[part]) for part in [*parts, test]]


def untrained() -> Model:
    return {"weights": np.zeros((64, 10)), "bias": np.zeros(10)}


def trained(model: Model, images: Array, labels: Array) -> Model:
    """After a few steps of softmax regression."""
    weights, bias = model["weights"], model["bias"]
    for _ in range(LOCAL_STEPS):
        odds = np.exp(images @ weights + bias)
        errors = odds / odds.sum(axis=1, keepdims=True) - (labels[:, None] == np.arange(10))
        weights = weights - STEP_SIZE * images.T @ errors / len(images)
        bias = bias - STEP_SIZE * errors.mean(axis=0)
    return {"weights": weights, "bias": bias}


def accuracy(model: Model, images: Array, labels: Array) -> float:
    return 100 * float(np.mean((images @ model["weights"] + model["bias"]).argmax(1) == labels))


def client(index: int, num_clients: int, rounds: int) -> list[float]:
    """The test accuracy after each round, in percent."""
    data, model, accuracies = digits(num_clients), untrained(), []
    images, labels = data[index]
    with sumcomp.VectorNode(index) as node:
        for number in range(rounds):
            own = trained(model, images, labels)
            model = node.allreduce(own, weight=len(images), round=number).values
            accuracies.append(accuracy(model, *data[-1]))
    return accuracies


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=4)
    parser.add_argument("--rounds", type=int, default=30)
    parser.add_argument("--snr-db", type=float, default=18.0)
    parser.add_argument("--plot", default="federated_learning.png")
    options = parser.parse_args()
    count, rounds = options.clients, options.rounds

    server = sumcomp.VectorServer(
        count, "mean", -LIMIT, LIMIT, rounds=rounds, timeout=60, snr_db=options.snr_db
    )
    with ProcessPoolExecutor(count, multiprocessing.get_context("spawn")) as processes, server:
        running = processes.map(client, range(count), [count] * count, [rounds] * count)
        server.wait()
        curves = list(running)

    figure = Figure(figsize=(6, 3.8), constrained_layout=True)
    axes = figure.subplots()
    axes.plot(range(1, rounds + 1), curves[0], "o-")
    axes.set(xlabel="round", ylabel="test accuracy (%)")
    figure.savefig(options.plot)
    print(json.dumps({"accuracy of each client": [round(curve[-1], 2) for curve in curves]}))


if __name__ == "__main__":
    main()
