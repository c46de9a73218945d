"""The run of examples/learning/federated_averaging.py in one process, with no air. Its argument
is that of --sample."""

import random
import sys

import digits
import torch

torch.set_num_threads(1)
shares, test = digits.load(3)
models = [digits.new_model() for _ in shares]
for epoch in range(20):
    weights = torch.zeros(3)
    for k in random.Random(epoch).sample(range(3), int(sys.argv[1])):
        digits.train(models[k], digits.batches(shares[k], seed=epoch))
        weights[k] = len(shares[k].labels)
    states = [model.state_dict() for model in models]
    mean = {
        name: torch.stack([state[name].float() for state in states], -1) @ weights / weights.sum()
        for name in states[0]
    }
    for model in models:
        model.load_state_dict(mean)
    print(f"round {epoch}: {digits.accuracy(models[0], test):.2f}%")
