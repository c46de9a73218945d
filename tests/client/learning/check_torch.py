"""sumcomp_client.torch with the real PyTorch. test_learning.py runs this beside three nodes,
with a range and without."""

import copy
import itertools
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
import sumcomp_client
import torch
from sumcomp_client.torch import _models, allreduce_hook, average_model
from torch import nn


@pytest.fixture
def nodes():
    with ExitStack() as stack:
        yield [stack.enter_context(sumcomp_client.connect(k, timeout=60)) for k in range(3)]


class Odd(nn.Module):
    def __init__(self, k):
        super().__init__()
        torch.manual_seed(k)
        self.first, self.tied, self.norm = nn.Linear(20, 20), nn.Linear(20, 20), nn.BatchNorm1d(20)
        self.tied.weight = self.first.weight
        self.norm.running_mean += k
        self.norm.num_batches_tracked += 4 * k
        for dtype in torch.float16, torch.bfloat16, torch.float64, torch.complex64:
            self.register_parameter(
                f"of_{str(dtype)[6:]}", nn.Parameter(torch.randn(30, dtype=dtype))
            )
        self.strided = nn.Parameter(torch.randn(5, 7).T)
        self.register_buffer("mask", torch.full((4, 4), -torch.inf).triu(1))
        self.register_buffer("small_mask", torch.tensor([0, -torch.inf]))
        self.register_buffer("expanded", (torch.arange(-4, 1) + 4 * k).expand(3, 5))
        self.register_buffer("cache", torch.tensor(10 * k), persistent=False)

    def get_extra_state(self):
        return "no tensor"


def test_a_model_is_averaged_in_place(nodes, caplog):
    models, weights = [Odd(k) for k in range(3)], [1, 1, 2]
    before = [copy.deepcopy(model.state_dict()) for model in models]
    parameters = list(models[1].parameters())
    with ThreadPoolExecutor(3) as threads:
        list(threads.map(average_model, nodes, models, weights))
    assert all(
        a is b and a.requires_grad for a, b in zip(parameters, models[1].parameters(), strict=True)
    )
    for name, tensor in models[1].state_dict().items():
        if torch.is_tensor(tensor):
            wide = torch.complex128 if tensor.is_complex() else torch.float64
            mean = sum(w / 4 * each[name].to(wide) for w, each in zip(weights, before, strict=True))
            rounding = 8e-3 if "16" in name else 0
            torch.testing.assert_close(tensor.to(wide), mean, rtol=rounding, atol=2e-4)
            assert tensor.dtype == before[1][name].dtype
    assert models[1].cache == 10 and "diverged" not in caplog.text


def test_a_node_that_has_diverged_is_left_out_with_a_warning(nodes, caplog):
    models = [nn.Linear(1, 1, bias=False) for _ in nodes]
    for model, value in zip(models, [1, torch.inf, 2], strict=True):
        nn.init.constant_(model.weight, value)
    with ThreadPoolExecutor(3) as threads:
        list(threads.map(average_model, nodes, models))
    assert models[1].weight.item() == pytest.approx(1.5, abs=2e-4) and "diverged" in caplog.text


def test_a_model_is_unchanged_after_an_error(nodes):
    model = nn.Linear(3, 3)
    before = model.weight.clone()
    with pytest.raises(TimeoutError):
        average_model(nodes[0], model, timeout=0.2)
    with pytest.raises(ValueError, match="must be a node"):
        average_model(model, nodes[0])
    assert torch.equal(model.weight, before)


@pytest.mark.parametrize("stage", ["infinity_as_gap", "overwrite"])
@pytest.mark.parametrize("goes_on", [False, True])
def test_an_interrupt_leaves_the_model_unchanged_and_is_a_failed_step(
    nodes, monkeypatch, stage, goes_on
):
    def interrupt_at_the_second_tensor(*arguments):
        if next(counter) == 1:
            raise KeyboardInterrupt
        return real(*arguments)

    def others():
        zeros = {"weight": torch.zeros(1, 1), "bias": torch.zeros(1)}
        return [node.allreduce_async(zeros) for node in nodes[1:]]

    model, counter, real = nn.Linear(1, 1), itertools.count(), getattr(_models, stage)
    nn.init.constant_(model.weight, 3), nn.init.constant_(model.bias, 3)
    monkeypatch.setattr(_models, stage, interrupt_at_the_second_tensor)
    others()
    with pytest.raises(KeyboardInterrupt):
        average_model(nodes[0], model, timeout=60)
    assert model.weight.item() == model.bias.item() == 3
    if goes_on:
        nn.init.constant_(model.weight, 6)
        others()
    assert average_model(nodes[0], model, timeout=60).round == str(int(goes_on))
    assert model.weight.item() == pytest.approx(1 + goes_on, abs=2e-4)


def test_tensors_come_back_in_their_types(nodes):
    values = [torch.tensor([2, 4]).to(dtype) for dtype in (torch.bfloat16, torch.int32, torch.half)]
    values.append(torch.tensor(3.0, requires_grad=True))
    *_, last = (node.allreduce_async(values) for node in nodes)
    for given, result in zip(values, last.result().values, strict=True):
        assert result.dtype == given.dtype and torch.equal(result, given)


def test_a_data_loaders_workers_may_fork(nodes):
    for batch in torch.utils.data.DataLoader(torch.arange(4.0), 2, num_workers=2):
        *_, last = (node.allreduce_async(batch * k) for k, node in enumerate(nodes))
        assert torch.equal(last.result().values, batch)


@pytest.fixture
def ddp(nodes):
    """One rank on node 0, whose partners on the air are the test's."""
    torch.distributed.init_process_group("gloo", "tcp://127.0.0.1:29511", world_size=1, rank=0)
    model = nn.parallel.DistributedDataParallel(nn.Linear(50, 1, bias=False))
    model.register_comm_hook(nodes[0], allreduce_hook)
    yield model
    torch.distributed.destroy_process_group()


@pytest.mark.parametrize(("theirs", "mean"), [(4.0, 3.0), (np.nan, np.nan)])
def test_the_hook_gives_the_mean_and_passes_an_overflow_on(nodes, ddp, theirs, mean):
    for node in nodes[1:]:
        node.allreduce_async([np.full((1, 50), theirs, np.float32)])
    ddp(torch.ones(50)).sum().backward()
    np.testing.assert_allclose(ddp.module.weight.grad, mean, atol=2e-4)


def test_the_hook_keeps_its_own_overflow(nodes, ddp):
    for node in nodes[1:]:
        node.allreduce_async([np.ones((1, 50), np.float32)])
    (ddp(torch.ones(50)).sum() * torch.inf).backward()
    assert not ddp.module.weight.grad.isfinite().any()


def test_a_round_that_fails_is_an_error_of_backward(nodes, ddp):
    for node in nodes[1:]:
        node.allreduce_async([np.zeros(7)])
    with pytest.raises(RuntimeError, match=r"round 0 is refused.*shape"):
        ddp(torch.ones(50)).sum().backward()


def test_the_hooks_future_gets_a_value_that_a_future_on_a_gpu_can_take(nodes, ddp, monkeypatch):
    """On any device but the CPU, a future pickles its value to find the tensors in it. The device
    "meta" does so too, but lacks the streams for then(), so it gets a copy of each value."""

    def on_a_device(value):
        future = plain(devices=["meta:0"])
        set_result(future, value)
        return future.wait()

    plain, set_result, values = torch.futures.Future, torch.futures.Future.set_result, []
    with pytest.raises(RuntimeError, match="cannot pickle"):
        on_a_device(Future())
    monkeypatch.setattr(plain, "set_result", lambda own, v: values.append(v) or set_result(own, v))
    for node in nodes[1:]:
        node.allreduce_async([np.ones((1, 50), np.float32)])
    ddp(torch.ones(50)).sum().backward()
    assert len([on_a_device(value) for value in values]) == 1


@pytest.mark.parametrize("own_rows", [[0], [0, 2, 0]])
def test_the_hook_averages_sparse_gradients(nodes, ddp, own_rows):
    table = nn.parallel.DistributedDataParallel(nn.Embedding(4, 1, sparse=True))
    table.register_comm_hook(nodes[0], allreduce_hook)
    for node in nodes[1:]:
        node.allreduce_async([np.float32([[0], [3], [0], [0]])])
    table(torch.tensor(own_rows)).sum().backward()
    gradient = table.module.weight.grad
    mean = (np.bincount(own_rows, minlength=4) + np.array([0, 6, 0, 0])) / 3
    np.testing.assert_allclose(gradient.to_dense().flatten(), mean, atol=2e-4)
    assert gradient.is_sparse and 3 not in gradient.coalesce().indices()


def save_as_half(module, state, prefix, metadata):
    state[prefix + "weight"] = state[prefix + "weight"].detach().half()


def save_without_weight(module, state, prefix, metadata):
    del state[prefix + "weight"]


def save_under_another_name(module, state, prefix, metadata):
    state[prefix + "kernel"] = state.pop(prefix + "weight")


@pytest.mark.parametrize("hook", [save_as_half, save_without_weight, save_under_another_name])
def test_a_parameter_is_averaged_whatever_a_hook_saves(nodes, hook):
    models = [nn.Sequential(nn.Linear(2, 1)) for _ in nodes]
    for k, model in enumerate(models):
        nn.init.constant_(model[0].weight, k)
        model[0].register_state_dict_post_hook(hook)
    with ThreadPoolExecutor(3) as threads:
        list(threads.map(average_model, nodes, models))
    assert [model[0].weight[0, 0].item() for model in models] == pytest.approx([1] * 3, abs=2e-4)


def with_buffer(tensor):
    model = nn.Linear(2, 2)
    model.register_buffer("packed", tensor)
    return model


def save_a_renamed_copy(module, state, prefix, metadata):
    state[prefix + "copy"] = state.pop(prefix + "packed").clone()


def hooked(model, hook):
    model.register_state_dict_post_hook(hook)
    return model


def fully_sharded():
    from torch.distributed.device_mesh import init_device_mesh
    from torch.distributed.fsdp import fully_shard

    model = nn.Sequential(nn.Linear(2, 2))
    fully_shard(model[0], mesh=init_device_mesh("cpu", (1,)))
    return model


def in_fsdp():
    from torch.distributed.fsdp import FullyShardedDataParallel

    return FullyShardedDataParallel(nn.Linear(2, 2), device_id=torch.device("cpu"))


def with_a_dtensor():
    from torch.distributed.tensor import DTensor, init_device_mesh

    return with_buffer(DTensor.from_local(torch.ones(2), init_device_mesh("cpu", (1,))))


def quantized(layer):
    return torch.ao.quantization.quantize_dynamic(nn.Sequential(nn.LayerNorm(2), layer))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (fully_sharded, "module '0' is sharded by FSDP.*full_state_dict"),
        (in_fsdp, "the model is sharded by FSDP"),
        (with_a_dtensor, "'packed' is spread over several ranks"),
        (lambda: quantized(nn.Linear(2, 2)), r"'1\..* is a copy.*quantized"),
        (lambda: quantized(nn.LSTM(2, 2)), r"'1\..* is a copy.*quantized"),
        (
            lambda: nn.Sequential(nn.LayerNorm(2), torch.ao.nn.quantized.Conv1d(1, 1, 1)),
            "'1.weight'",
        ),
        (lambda: hooked(with_buffer(torch.ones(2)), save_a_renamed_copy), "'copy' in the"),
        (lambda: with_buffer(torch.ones(2).to(torch.float8_e5m2)), r"'packed' is of.*float\(\)"),
        (lambda: with_buffer(torch.eye(2).to_sparse()), r"'packed' is sparse.*to_dense\(\)"),
        (lambda: with_buffer(torch.tensor([1j]).conj()), "'packed' is a conjugated view"),
        (nn.ReLU, "has no parameters"),
        (lambda: nn.LazyLinear(2), "'weight' has no values yet"),
        (lambda: nn.Linear(2, 2, device="meta"), "'weight' has no values yet"),
    ],
)
def test_what_cannot_be_averaged_in_place_is_refused_by_name(nodes, ddp, make, cause):
    with pytest.raises(ValueError, match=cause):
        average_model(nodes[0], make(), timeout=5)
