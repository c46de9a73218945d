"""One averaging of a large model by four clients in one process. It prints the seconds of air."""

import argparse
import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import sumcomp_client
import torch
from sumcomp_client.torch import ModelAverager, average_model
from torch import nn

NODES = 4


def resnet18_shapes() -> nn.Module:
    """Returns the layers of a ResNet-18, with its 11.7 million parameters. They are never run."""

    def normalised(inputs: int, outputs: int, size: int) -> list[nn.Module]:
        return [nn.Conv2d(inputs, outputs, size, bias=False), nn.BatchNorm2d(outputs)]

    layers = normalised(3, 64, 7)
    for inputs, width in (64, 64), (64, 128), (128, 256), (256, 512):
        for each in inputs, width, width, width:
            layers += normalised(each, width, 3)
        layers += normalised(inputs, width, 1) if inputs != width else []
    return nn.Sequential(*layers, nn.Linear(512, 1000))


def adapters(frozen: nn.ModuleList) -> nn.Module:
    """Returns 150,000 trained values beside the frozen layers, which the clients share."""
    return nn.ModuleList([frozen, *(nn.Linear(1000, 3, bias=False) for _ in range(50))])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=["resnet18", "adapters", "adapters+frozen"])
    parser.add_argument("scheme", help="average_model, or an option such as rank=4")
    options = parser.parse_args()
    torch.set_num_threads(1)  # the link needs a core too

    layers = (nn.Linear(1000, 1000, bias=False) for _ in range(50 * ("frozen" in options.model)))
    frozen = nn.ModuleList(layers).requires_grad_(False)
    calls: list[Callable[[], sumcomp_client.RoundResult]] = []
    for k in range(NODES):
        torch.manual_seed(0)
        model = resnet18_shapes() if options.model == "resnet18" else adapters(frozen)
        node, (option, _, number) = (
            sumcomp_client.connect(k, timeout=60),
            options.scheme.partition("="),
        )
        if number:
            calls.append(ModelAverager(node, model, **{option: int(number)}).average)
        else:
            calls.append(functools.partial(average_model, node, model))
        torch.manual_seed(1 + k)
        for tensor in (*model.parameters(), *model.buffers()):
            if tensor.is_floating_point() and tensor.shape != (1000, 1000):
                tensor.data += 1e-3 * torch.randn_like(tensor)
    with ThreadPoolExecutor(NODES) as threads:
        print(max(result.air_time for result in threads.map(lambda call: call(), calls)))


if __name__ == "__main__":
    main()
