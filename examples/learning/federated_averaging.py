"""One client of federated averaging. It trains on its own digits, and the air averages the models.

Start `sumcomp serve --nodes 3 --rounds 0`, and then, for each K of 0, 1 and 2, `sumcomp node --node
K` and this program with `--node K`. For radios, add --usrp to the two sumcomp commands.
"""

import argparse
import functools
import random
from collections.abc import Callable

import digits
import sumcomp_client
import torch
from matplotlib.figure import Figure
from sumcomp_client.torch import ModelAverager, average_model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--node", type=int, required=True, help="this client's index, from 0")
    parser.add_argument("--nodes", type=int, default=3, help="how many clients there are (3)")
    parser.add_argument("--rounds", type=int, default=20, help="(20)")
    parser.add_argument("--sample", type=int, help="how many clients train in a round (all)")
    parser.add_argument("--bits", type=int, help="send only the changes, in so many bits")
    parser.add_argument("--plot", metavar="FILE", help="draw accuracy against air time")
    options = parser.parse_args()
    if not 0 <= options.node < options.nodes:
        parser.error(f"--node must be from 0 to {options.nodes - 1}")
    num_sampled = options.nodes if options.sample is None else options.sample
    if not 1 <= num_sampled <= options.nodes:
        parser.error(f"--sample must be from 1 to {options.nodes}")

    torch.set_num_threads(1)  # the radio needs a core too
    shares, test = digits.load(options.nodes)
    own, model = shares[options.node], digits.new_model()
    air_times, accuracies = [0.0], [digits.accuracy(model, test)]
    with sumcomp_client.connect(options.node) as node:
        average: Callable[..., sumcomp_client.RoundResult]
        if options.bits is None:
            average = functools.partial(average_model, node, model)
        else:
            average = ModelAverager(node, model, options.bits).average
        for epoch in range(options.rounds):
            # All clients draw the same sample. One that is not in it still takes the mean.
            sampled = random.Random(epoch).sample(range(options.nodes), num_sampled)
            if options.node in sampled:
                digits.train(model, digits.batches(own, seed=epoch))
            weight = len(own.labels) if options.node in sampled else 0
            result = average(weight=weight, round=None if options.sample is None else epoch)
            air_times.append(air_times[-1] + result.air_time)
            accuracies.append(digits.accuracy(model, test))
            print(f"round {epoch}: {accuracies[-1]:.2f}% after {air_times[-1]:.2f} s on the air")

    if options.plot:
        figure = Figure(figsize=(6, 3.8), constrained_layout=True)
        axes = figure.subplots()
        axes.plot(air_times, accuracies, "o-")
        axes.set(xlabel="air time (s)", ylabel="test accuracy (%)")
        figure.savefig(options.plot)


if __name__ == "__main__":
    main()
