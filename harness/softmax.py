"""Softmax regression on handwritten digits, as a task for federated averaging.

The data are scikit-learn's copy of the UCI optical digits, by E. Alpaydin and C. Kaynak.
"""

import numpy as np
from numpy.typing import NDArray
from sklearn.datasets import load_digits

Array = NDArray[np.float64]
Model = dict[str, Array]

LOCAL_STEPS, STEP_SIZE, TEST_IMAGES = 5, 0.5, 497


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
    """Returns the model after a few steps of softmax regression."""
    weights, bias = model["weights"], model["bias"]
    for _ in range(LOCAL_STEPS):
        odds = np.exp(images @ weights + bias)
        errors = odds / odds.sum(axis=1, keepdims=True) - (labels[:, None] == np.arange(10))
        weights = weights - STEP_SIZE * images.T @ errors / len(images)
        bias = bias - STEP_SIZE * errors.mean(axis=0)
    return {"weights": weights, "bias": bias}


def accuracy(model: Model, images: Array, labels: Array) -> float:
    return 100 * float(np.mean((images @ model["weights"] + model["bias"]).argmax(1) == labels))
