"""DistributedDataParallel with its gradients on the air.

Start `sumcomp serve --nodes 3 --rounds 0` and a `sumcomp node` for each rank, and then
`torchrun --nproc-per-node 3 data_parallel.py`. Rank K uses node K of its host.
"""

import argparse

import digits
import sumcomp_client
import torch
from sumcomp_client.torch import allreduce_hook

STEPS_IN_AN_EPOCH = 4  # the same on each rank, whatever its share of the data


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=20, help="(20)")
    options = parser.parse_args()

    torch.set_num_threads(1)  # the radio needs a core too
    torch.distributed.init_process_group("gloo")  # DDP needs it, even with the hook
    rank = torch.distributed.get_rank()
    shares, test = digits.load(torch.distributed.get_world_size())
    model = torch.nn.parallel.DistributedDataParallel(digits.new_model())
    model.register_comm_hook(sumcomp_client.connect(rank), allreduce_hook)
    for epoch in range(options.epochs):
        digits.train(model, digits.batches(shares[rank], epoch, STEPS_IN_AN_EPOCH))
        if rank == 0:
            print(f"epoch {epoch}: {digits.accuracy(model.module, test):.2f}%", flush=True)
    torch.distributed.destroy_process_group()


if __name__ == "__main__":
    main()
