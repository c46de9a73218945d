"""What real models meet: the default precision and the averagers, with the real PyTorch, polars,
Arrow and SciPy. test_learning.py runs this beside three nodes."""

import copy
import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import sumcomp_client
import torch
from sumcomp_client.torch import GradientAverager, ModelAverager, _models, average_model
from torch import nn


@pytest.fixture
def nodes():
    with ExitStack() as stack:
        yield [stack.enter_context(sumcomp_client.connect(k, timeout=60)) for k in range(3)]


def on_each(function, *arguments):
    with ThreadPoolExecutor(3) as threads:
        return list(threads.map(function, *arguments))


def means_of(nodes, values):
    return [result.values for result in on_each(sumcomp_client.Node.allreduce, nodes, values)]


def test_a_diffusion_models_schedule_is_unchanged(nodes):
    times = torch.linspace(0, 1, 1001, dtype=torch.float64)
    level = torch.cos((times + 0.008) / 1.008 * torch.pi / 2) ** 2
    schedule = (1 / torch.cumprod((level[1:] / level[:-1]).clamp(min=0.001), 0) - 1).sqrt().float()
    models = [nn.Linear(4, 4) for _ in nodes]
    for model in models:
        model.register_buffer("noise_ratio", schedule.clone())
    on_each(average_model, nodes, models)
    assert torch.equal(models[0].noise_ratio, schedule)


@pytest.mark.parametrize("scales", [(1, 1, 1), (1, 2, 3)])
def test_adam_takes_a_step_of_its_usual_size_from_an_averaged_state(nodes, scales):
    def step(adam, gradient):
        [weights] = adam.param_groups[0]["params"]
        before, weights.grad = weights.detach().clone(), gradient
        adam.step()
        return weights.detach() - before

    adams = [torch.optim.Adam([torch.zeros(16, requires_grad=True)], 1e-3) for _ in nodes]
    for adam, scale in zip(adams, scales, strict=True):
        step(adam, scale * torch.tensor([1.0] + [0.001] * 15))
    adams[0].load_state_dict(means_of(nodes, [adam.state_dict() for adam in adams])[0])
    expected = -0.00067006 * np.mean(scales) / np.sqrt(np.mean(np.square(scales)))
    np.testing.assert_allclose(step(adams[0], torch.zeros(16)), expected, rtol=0.01)


@pytest.mark.parametrize(
    "kind", [pl.DataFrame, pa.table, pa.record_batch, lambda own: pl.DataFrame(own).to_struct()]
)
def test_columns_are_matched_by_name(nodes, kind):
    columns = {"celsius": [20.0, None], "humidity": [60, 70]}
    reverse = {"humidity": [60, 70], "celsius": [20.0, 5.0]}
    first, second, _ = means_of(nodes, [kind(columns), kind(reverse), pl.DataFrame(columns)])
    assert first.tolist() == [[20, 60], [5, 70]] and second.tolist() == [[60, 20], [70, 5]]


@pytest.mark.parametrize("kind", [pl.DataFrame, pa.table])
def test_a_column_of_text_is_refused_by_name(nodes, kind):
    with pytest.raises(ValueError, match="column 'town' holds no real numbers"):
        nodes[0].allreduce(kind({"town": ["Cork"], "knots": [3.0]}))


def test_a_lazy_table_is_refused_with_the_cure(nodes):
    with pytest.raises(ValueError, match=r"give its collect\(\)"):
        nodes[0].allreduce(pl.LazyFrame({"knots": [3.0]}))


@pytest.mark.parametrize("kind", ["csr_array", "dok_array", "coo_matrix"])
def test_sparse_arrays_get_their_mean(nodes, kind):
    kind = getattr(scipy.sparse, kind)
    mean = means_of(nodes, [{"graph": kind(3 * np.eye(3, k=k))} for k in range(3)])[0]["graph"]
    assert type(mean) is kind and np.array_equal(mean.toarray(), np.triu(np.ones((3, 3))))


def test_a_sparse_array_that_is_too_large_is_refused_at_once(nodes):
    with pytest.raises(ValueError, match=r"values\['graph'\] is sparse.*toarray\(\)"):
        nodes[0].allreduce({"graph": scipy.sparse.coo_array((10**6, 10**6))})


def new_model(dtype=torch.float32, outputs=1):
    """The gradient of its layer 2 has the rank of its outputs."""
    torch.manual_seed(0)
    model = nn.Sequential(
        nn.Linear(40, 50), nn.BatchNorm1d(50), nn.Linear(50, 60), nn.Linear(60, outputs)
    )
    model[0].requires_grad_(False)
    model.register_buffer("table", torch.rand(50, 50))
    return model.to(dtype)


def train(model, seed):
    torch.manual_seed(seed)
    model(torch.randn(16, 40).to(model.table.dtype)).square().mean().backward()
    torch.optim.SGD(model.parameters(), 0.05).step()
    model.zero_grad()
    model.table *= 1 + seed / 10


def mean_state(models, weights):
    states = [model.state_dict() for model in models]
    mean = lambda name: np.average([state[name].double() for state in states], 0, weights)  # noqa: E731
    return {name: torch.tensor(mean(name)) for name in states[0]}


@pytest.mark.parametrize("options", [{"bits": 4}, {"rank": 2}])
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_an_averager_compresses_only_the_changes_of_large_parameters(nodes, options, dtype, caplog):
    models, weights, first = [new_model(dtype) for _ in nodes], [1, 5, 2], new_model(dtype)
    averagers = [ModelAverager(*pair, **options) for pair in zip(nodes, models, strict=True)]
    for step in range(2):
        before = models[0][2].weight.detach().double()
        for k, model in enumerate(models):
            train(model, 3 * step + k)
        truth = mean_state(models, weights)
        results = on_each(ModelAverager.average, averagers, weights)
        assert [result.round for result in results] == [str(step)] * 3
        for name, tensor in models[0].state_dict().items():
            assert torch.equal(tensor, models[2].state_dict()[name])
            if name == "2.weight":
                assert (tensor - truth[name]).norm() < 0.5 * (truth[name] - before).norm()
            else:
                tolerance = 2e-4 if dtype is torch.float32 else 1e-2
                torch.testing.assert_close(tensor.double(), truth[name], atol=2e-4, rtol=tolerance)
    assert torch.equal(models[1][0].weight, first[0].weight) and "in full" not in caplog.text


@pytest.mark.parametrize("has_state", [True, False])
def test_a_restart_goes_on_from_a_saved_state_or_else_averages_in_full(nodes, has_state, caplog):
    def run(restarts):
        models = [new_model(outputs=8) for _ in nodes]
        averagers = [ModelAverager(*pair, rank=1) for pair in zip(nodes, models, strict=True)]
        for step in range(2):
            for k, model in enumerate(models):
                train(model, 3 * step + k)
            if restarts and step:
                torch.save(averagers[1].state_dict(), file := io.BytesIO())
                averagers[1] = ModelAverager(nodes[1], models[1], rank=1)
                if has_state:
                    averagers[1].load_state_dict(torch.load(io.BytesIO(file.getvalue())))
            truth = mean_state(models, [1, 1, 1])
            on_each(ModelAverager.average, averagers)
        return models[0][2].weight.detach(), truth["2.weight"].float()

    (weight, truth), (undisturbed, _) = run(restarts=True), run(restarts=False)
    torch.testing.assert_close(weight, undisturbed if has_state else truth, atol=1e-5, rtol=0)
    assert ("average in full" in caplog.text) != has_state and not torch.allclose(
        truth, undisturbed, atol=1e-4
    )


def test_an_averager_refuses_bad_options_and_anothers_state(nodes):
    model = new_model()
    state = ModelAverager(nodes[0], model).state_dict()
    for make, cause in [
        (lambda: ModelAverager(nodes[1], model).load_state_dict(state), "state of node 0"),
        (lambda: GradientAverager(nodes[0], model).load_state_dict(state), "no state_dict"),
        (
            lambda: ModelAverager(nodes[0], model).load_state_dict(model.state_dict()),
            "no state_dict",
        ),
        (lambda: ModelAverager(nodes[0], model, bits=1), "bits must be from 2"),
        (lambda: ModelAverager(nodes[0], model, rank=0), "rank must be 1 or more"),
        (lambda: ModelAverager(nodes[0], model).average(-1), "weight must be 0 or more"),
        (lambda: ModelAverager(model, nodes[0]), "must be a node"),
    ]:
        with pytest.raises(ValueError, match=cause):
            make()


def test_after_an_interrupt_the_model_is_unchanged_and_the_next_mean_is_in_full(nodes, monkeypatch):
    models = [new_model() for _ in nodes]
    averagers = [ModelAverager(*pair) for pair in zip(nodes, models, strict=True)]
    for k, model in enumerate(models):
        train(model, k)
    before, overwrite, interrupts = copy.deepcopy(models[0].state_dict()), _models.overwrite, [1]

    def interrupt_once(tensor, values):
        if tensor.data_ptr() == models[0][3].weight.data_ptr() and interrupts and interrupts.pop():
            raise KeyboardInterrupt
        overwrite(tensor, values)

    monkeypatch.setattr(_models, "overwrite", interrupt_once)
    with pytest.raises(KeyboardInterrupt):
        on_each(ModelAverager.average, averagers)
    torch.testing.assert_close(models[0].state_dict(), before, atol=0, rtol=0)
    truth = mean_state(models, [1, 1, 1])
    assert {result.round for result in on_each(ModelAverager.average, averagers)} == {"1"}
    torch.testing.assert_close(models[0][2].weight.double(), truth["2.weight"], atol=2e-5, rtol=0)


RANK = """
import sys, sumcomp_client, torch
from sumcomp_client.torch import GradientAverager, allreduce_hook
from torch import nn

rank, file, options = int(sys.argv[1]), sys.argv[2], eval(sys.argv[3])
torch.distributed.init_process_group("gloo", f"file://{file}", rank=rank, world_size=3)

def new_ddp():
    torch.manual_seed(0)
    layers = nn.Embedding(100_000, 40, sparse=True), nn.Linear(40, 50), nn.Tanh(), nn.Linear(50, 60)
    return nn.parallel.DistributedDataParallel(nn.Sequential(*layers), bucket_cap_mb=0.005)

def gradients(ddp, step, scale=1):
    ddp.zero_grad()
    (ddp(torch.tensor([rank, 7, 10 + step])).square().mean() * scale).backward()
    return [each.grad.to_dense().clone() for each in ddp.parameters()]

stock, ours = new_ddp(), new_ddp()
node = sumcomp_client.connect(rank)
averager = GradientAverager(node, ours, **options)
ours.register_comm_hook(averager, allreduce_hook)
steps = [(gradients(ours, step), gradients(stock, step)) for step in range(3)]
for index, (name, _) in enumerate(ours.named_parameters()):
    sent, truth = (sum(step[side][index] for step in steps) for side in range(2))
    owed = averager.state_dict()["remainders"].get(name, torch.zeros_like(sent))
    torch.distributed.all_reduce(owed)
    assert bool(owed.any()) == (name in ("module.1.weight", "module.3.weight")), name
    torch.testing.assert_close(sent + owed / 3, truth, rtol=0, atol=1e-3 * truth.abs().max())
assert not any(each.isfinite().all() for each in gradients(ours, 0, torch.inf if rank else 1))
scaled_down = zip(gradients(ours, 0, 2**-12), gradients(stock, 0, 2**-12))
assert all((sent - truth).norm() <= truth.norm() for sent, truth in scaled_down)

twins = [nn.parallel.DistributedDataParallel(nn.Linear(40, 50)) for _ in range(2)]
for twin in twins:
    twin.register_comm_hook(GradientAverager(node, twin, **options), allreduce_hook)
sum(twin(torch.ones(40)).sum() * (rank + k) for k, twin in enumerate(twins)).backward()
assert [twin.module.bias.grad[0].item() for twin in twins] == [1, 2]
"""


@pytest.mark.parametrize("options", [{"bits": 4}, {"rank": 2}])
def test_compressed_gradients_and_their_remainders_add_up_to_those_of_stock_ddp(tmp_path, options):
    ranks = [
        subprocess.Popen([sys.executable, "-c", RANK, str(k), tmp_path / "meet", repr(options)])
        for k in range(3)
    ]
    assert [rank.wait(240) for rank in ranks] == [0] * 3
