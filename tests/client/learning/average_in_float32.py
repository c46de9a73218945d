"""The run of examples/learning/federated_averaging.py in one process, with no air."""

import digits
import torch

torch.set_num_threads(1)
shares, test = digits.load(3)
models = [digits.new_model() for _ in shares]
weights = torch.tensor([len(share.labels) for share in shares], dtype=torch.float32)
for epoch in range(20):
    for model, share in zip(models, shares, strict=True):
        digits.train(model, digits.batches(share, seed=epoch))
    states = [model.state_dict() for model in models]
    mean = {
        name: torch.stack([state[name].float() for state in states], -1) @ weights / weights.sum()
        for name in states[0]
    }
    for model in models:
        model.load_state_dict(mean)
    print(f"round {epoch}: {digits.accuracy(models[0], test):.2f}%")
