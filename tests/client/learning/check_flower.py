"""sumcomp_client.flower with Flower's own apps and strategies, on a grid that can lose clients.

test_learning.py runs this beside three nodes, whose server goes on with two after a timeout.
"""

import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from flwr.app import ArrayRecord, Context, Error, Message, MetricRecord, RecordDict
from flwr.client import NumPyClient
from flwr.clientapp import ClientApp
from flwr.common import ndarrays_to_parameters
from flwr.common.serde import message_from_proto, message_to_proto
from flwr.server import LegacyContext, ServerConfig
from flwr.server import strategy as older_strategies
from flwr.server.workflow import DefaultWorkflow, SecAggPlusWorkflow
from flwr.serverapp import Grid
from flwr.serverapp import strategy as strategies
from flwr.serverapp.strategy import FedAdam, FedAvg
from flwr.supercore.run import Run
from flwr.supercore.task_identity import TaskIdentity
from flwr.superlink.grid import HttpGrid
from sumcomp_client.flower import SumCompGrid, sumcomp_mod

TaskIdentity.task_id = TaskIdentity.run_id = TaskIdentity.node_id = 1
START = [np.linspace(-1, 1, 2000, dtype=np.float32), np.array([0])]
STEPS = np.random.default_rng(0).normal(0, 0.1, (3, 2000)).astype(np.float32)
WEIGHTS = [10, 20, 50]


class ThreadGrid(Grid):
    """It serializes each message, and counts those with a model. Client k is node 100 + k."""

    def __init__(self, app, is_lost=lambda k, kind: False):
        self._app, self._is_lost, self.models_carried = app, is_lost, 0
        self.contexts = [
            Context(1, 100 + k, {"partition-id": k}, RecordDict(), {}) for k in range(3)
        ]

    def _carry(self, message):
        records = message.content.array_records.values() if message.has_content() else ()
        self.models_carried += any(record.count_bytes() > START[0].nbytes for record in records)
        return message_from_proto(message_to_proto(message))

    def _handle(self, message):
        message.metadata.__dict__["_message_id"] = message.metadata.message_id or str(uuid.uuid4())
        k, kind = message.metadata.dst_node_id - 100, message.content.get("sumcomp", {}).get("kind")
        if self._is_lost(k, f"before {kind}"):
            return None
        try:
            reply = self._app(self._carry(message), self.contexts[k])
        except Exception as error:
            reply = Message(Error(2, repr(error)), reply_to=message)
        has_mean = reply.has_content() and "sumcomp.mean" in reply.content
        return (
            None
            if self._is_lost(k, f"after {kind}{' with the mean' * has_mean}")
            else self._carry(reply)
        )

    def send_and_receive(self, messages, *, timeout=None):
        with ThreadPoolExecutor(3) as threads:
            return [reply for reply in threads.map(self._handle, messages) if reply]

    def get_node_ids(self):
        return [100, 101, 102]

    run = Run.create_empty(1)
    set_run = create_message = push_messages = pull_messages = None


def trained(arrays, k):
    return [0.9 * arrays[0] + STEPS[k], arrays[1] + 4]


def client_app(mods, spoil=lambda k, arrays: arrays):
    app = ClientApp(mods=mods)

    @app.train()
    def train(message, context):
        k = context.node_config["partition-id"]
        assert set(message.content) == {"arrays", "config"}
        arrays = spoil(k, trained(message.content["arrays"].to_numpy_ndarrays(), k))
        metrics = MetricRecord({"num-examples": WEIGHTS[k], "k": k})
        return Message(RecordDict({"arrays": ArrayRecord(arrays), "m": metrics}), reply_to=message)

    @app.evaluate()
    def evaluate(message, context):
        first = float(message.content["arrays"].to_numpy_ndarrays()[0][0])
        metrics = MetricRecord({"num-examples": 1, "first": first})
        return Message(RecordDict({"m": metrics}), reply_to=message)

    return app


def check_same(ours, stock, tolerance=2e-4):
    for a, b in zip(ours.arrays.to_numpy_ndarrays(), stock.arrays.to_numpy_ndarrays(), strict=True):
        np.testing.assert_allclose(a, b, atol=tolerance)
    for kind in "train_metrics_clientapp", "evaluate_metrics_clientapp":
        assert {n: dict(m) for n, m in getattr(ours, kind).items()} == {
            n: pytest.approx(dict(m), abs=tolerance) for n, m in getattr(stock, kind).items()
        }


def start(grid, strategy=FedAvg, rounds=3):
    return strategy().start(grid, ArrayRecord(START), rounds)


def test_the_network_carries_the_first_model_and_one_copy_of_each_mean():
    grid = ThreadGrid(client_app([sumcomp_mod]))
    check_same(start(SumCompGrid(grid)), start(ThreadGrid(client_app([]))))
    assert grid.models_carried == 3 + 3


def test_a_model_that_the_strategy_has_changed_goes_to_the_clients_whole():
    def strategy():
        return FedAdam(tau=0.1)

    ours = start(SumCompGrid(ThreadGrid(client_app([sumcomp_mod]))), strategy)
    check_same(ours, start(ThreadGrid(client_app([])), strategy))


def fail_on_one(k, arrays):
    if k == 1:
        raise MemoryError
    return arrays


@pytest.mark.parametrize(
    "spoil",
    [fail_on_one, lambda k, arrays: [arrays[0][: 2000 - (k == 1)], arrays[1]]],
    ids=["it raises", "it has another shape"],
)
def test_a_client_that_fails_is_left_out_and_holds_nobody_up(spoil):
    ours = start(SumCompGrid(ThreadGrid(client_app([sumcomp_mod], spoil)), timeout=12))
    check_same(ours, start(ThreadGrid(client_app([], fail_on_one))))


@pytest.mark.parametrize("when", ["before Run", "before Average"])
def test_a_client_that_is_gone_is_left_out(when):
    grid = ThreadGrid(client_app([sumcomp_mod]), lambda k, kind: (k, kind) == (1, when))
    ours = start(SumCompGrid(grid), rounds=1)
    check_same(ours, start(ThreadGrid(client_app([], fail_on_one)), rounds=1))


def test_the_mean_is_fetched_from_another_client_if_its_carrier_is_lost():
    grid = ThreadGrid(
        client_app([sumcomp_mod]), lambda k, kind: kind == "after Average with the mean"
    )
    check_same(start(SumCompGrid(grid), rounds=2), start(ThreadGrid(client_app([])), rounds=2))


class FirstTwo(FedAvg):
    def configure_train(self, *arguments):
        return [m for m in super().configure_train(*arguments) if m.metadata.dst_node_id < 102]


def test_a_mask_stays_as_it_is_also_for_a_client_that_listens(caplog):
    def mask(k, arrays):
        arrays[0][0] = -np.inf
        return arrays

    ours = start(SumCompGrid(ThreadGrid(client_app([sumcomp_mod], mask))), FirstTwo)
    check_same(ours, start(ThreadGrid(client_app([], mask)), FirstTwo))
    assert ours.evaluate_metrics_clientapp[3]["first"] == -np.inf and "diverged" not in caplog.text


def test_the_strategy_gets_one_failure_for_each_client_that_has_failed():
    class LosingGrid(ThreadGrid):
        def _handle(self, message):
            """The SuperLink itself answers for a client that has gone."""
            reply = super()._handle(message)
            if reply is None:
                reply = Message(Error(5, "it is unavailable"), reply_to=message)
                reply.metadata.__dict__["_src_node_id"] = 1
            return reply

    grid = LosingGrid(client_app([sumcomp_mod]), lambda *when: when == (1, "before Average"))
    content = {"arrays": ArrayRecord(START), "config": MetricRecord()}
    requests = [Message(RecordDict(content), 100 + k, "train") for k in range(3)]
    replies = {r.metadata.src_node_id: r for r in SumCompGrid(grid).send_and_receive(requests)}
    assert replies[100].has_content() and replies[102].has_content() and len(replies) == 3
    assert "it is unavailable" in replies[101].error.reason


def test_clients_that_are_not_sampled_only_listen():
    grid = ThreadGrid(client_app([sumcomp_mod]))
    ours = start(SumCompGrid(grid, timeout=12), FirstTwo)
    check_same(ours, start(ThreadGrid(client_app([])), FirstTwo))
    assert (
        grid.models_carried == 3 + 3
    )  # the listener gets the first model too, for its frozen layers


def test_a_client_that_has_lost_its_state_misses_one_round():
    grid = ThreadGrid(client_app([sumcomp_mod]))

    def forget(server_round, arrays):
        if server_round == 1:
            grid.contexts[0].state = RecordDict()

    result = FedAvg().start(SumCompGrid(grid), ArrayRecord(START), 3, evaluate_fn=forget)
    mean_indices = [metrics["k"] for metrics in result.train_metrics_clientapp.values()]
    assert mean_indices == pytest.approx([120 / 80, 120 / 70, 120 / 80])


@pytest.mark.parametrize(
    ("mods", "wrap", "cause"),
    [
        ([], SumCompGrid, "lacks sumcomp_client.flower.sumcomp_mod"),
        ([sumcomp_mod], None, "SumCompGrid"),
    ],
)
def test_one_side_without_the_other_is_an_error(mods, wrap, cause):
    app = ClientApp(mods=mods)
    app.train()(lambda message, _: Message(message.content, reply_to=message))
    grid = wrap(ThreadGrid(app)) if wrap else ThreadGrid(app)
    request = Message(RecordDict({"arrays": ArrayRecord(START)}), 100, "train")
    [reply] = grid.send_and_receive([request])
    assert cause in reply.error.reason


def test_two_clients_with_one_node_are_refused():
    grid = ThreadGrid(client_app([sumcomp_mod]))
    grid.contexts[2].node_config["sumcomp-node"] = 0
    with pytest.raises(ValueError, match="give each its own sumcomp-node"):
        start(SumCompGrid(grid))


def test_an_app_of_the_older_api():
    class Client(NumPyClient):
        def __init__(self, k):
            self.k = k

        def fit(self, parameters, config):
            return trained(parameters, self.k), WEIGHTS[self.k], {}

        def evaluate(self, parameters, config):
            return float(parameters[0][0]), 1, {}

    def losses(mods, wrap):
        grid = ThreadGrid(
            ClientApp(lambda context: Client(context.node_id - 100).to_client(), mods)
        )
        strategy = older_strategies.FedAvg(initial_parameters=ndarrays_to_parameters(START))
        context = LegacyContext(Context(1, 1, {}, RecordDict(), {}), ServerConfig(3), strategy)
        DefaultWorkflow()(wrap(grid), context)
        return [loss for _, loss in context.history.losses_distributed], grid.models_carried

    ours, models_carried = losses([sumcomp_mod], SumCompGrid)
    assert ours == pytest.approx(losses([], lambda grid: grid)[0], abs=2e-4) and len(ours) == 3
    assert models_carried == 3 + 3


def app_that(update, mods):
    app = ClientApp(mods=mods)

    @app.train()
    def train(message, context):
        k = context.node_config["partition-id"]
        arrays = ArrayRecord(update(k, message.content["arrays"].to_numpy_ndarrays()))
        metrics = MetricRecord({"num-examples": WEIGHTS[k], "tokens": 7 - 3 * k})
        return Message(RecordDict({"arrays": arrays, "m": metrics}), reply_to=message)

    return app


def ours_and_stock(update, first, strategy=FedAvg, rounds=1, **options):
    grids = (
        SumCompGrid(ThreadGrid(app_that(update, [sumcomp_mod])), **options),
        ThreadGrid(app_that(update, [])),
    )
    runs = (strategy(fraction_evaluate=0).start(grid, ArrayRecord(first), rounds) for grid in grids)
    return [run.arrays.to_numpy_ndarrays() for run in runs]


@pytest.mark.parametrize("options", [{}, {"bits": 4}])
def test_integer_and_complex_arrays_get_what_stock_fedavg_gives(options):
    def update(k, arrays):
        counts = np.array([[1, 0, 3], [0, 1, 0], [10**9 + 1, 0, 0]][k])
        return [counts, np.array([k > 0]), np.array(5), arrays[3] + 1j * k, np.array(1j * k)]

    first = [np.zeros(3), np.zeros(1), np.zeros(()), np.ones((2, 2), np.complex64), np.array(0j)]
    for ours, stock in zip(*ours_and_stock(update, first, **options), strict=True):
        assert (ours.dtype, ours.shape) == (stock.dtype, stock.shape)
        np.testing.assert_allclose(ours, stock, rtol=0, atol=1e-4)


class TakingTurns(FedAvg):
    def configure_train(self, server_round, *arguments):
        messages = super().configure_train(server_round, *arguments)
        return [each for each in messages if each.metadata.dst_node_id % 3 != server_round % 3]


@pytest.mark.parametrize("options", [{}, {"bits": 4}, {"rank": 2}])
def test_frozen_layers_stay_off_the_air_and_the_others_follow_stock_fedavg(options):
    """With all 4 million values on the air, a round would not end within the timeout."""
    rng = np.random.default_rng(0)
    first = [rng.normal(size=shape).astype(np.float32) for shape in [4_000_000, (40, 50)]]
    change = np.outer(rng.normal(size=40), rng.normal(size=50)).astype(np.float32) / 100

    def update(k, arrays):
        np.testing.assert_allclose(arrays[0][::100], first[0][::100], rtol=4e-6)
        return [arrays[0], arrays[1] + (k + 1) * change]

    ours, stock = ours_and_stock(update, first, TakingTurns, rounds=3, timeout=12, **options)
    np.testing.assert_allclose(ours[0], first[0], rtol=3e-7)
    error = np.linalg.norm(ours[1] - stock[1]) / np.linalg.norm(stock[1] - first[1])
    assert (1e-2 < error < 0.25) if "bits" in options else error < 2e-3


@pytest.mark.parametrize("examples", [(16, 16, 32), (10, 37, 5)])
def test_fedadam_moves_frozen_layers_just_as_without_the_air(examples):
    """With the second weights, stock FedAdam moves some too, by its own rounding."""
    first = np.random.default_rng(0).normal(0, 0.3, 200).astype(np.float32)

    class Frozen(NumPyClient):
        def __init__(self, k):
            self.k = k

        def fit(self, parameters, config):
            return parameters, examples[self.k], {}

    def after_a_round(mods, wrap):
        grid = ThreadGrid(
            ClientApp(lambda context: Frozen(context.node_id - 100).to_client(), mods)
        )
        adam = older_strategies.FedAdam(
            initial_parameters=ndarrays_to_parameters([first]), fraction_evaluate=0
        )
        context = LegacyContext(Context(1, 1, {}, RecordDict(), {}), ServerConfig(1), adam)
        DefaultWorkflow()(wrap(grid), context)
        return adam.current_weights[0]

    moved = after_a_round([sumcomp_mod], SumCompGrid) != first
    # The order in which a strategy adds its clients is not fixed, and with it the rounding.
    assert not moved.any() if examples[0] == 16 else moved.mean() < 0.5


def test_the_weights_are_those_of_the_strategy():
    def strategy(**options):
        return FedAvg(weighted_by_key="tokens", **options)

    ours, stock = ours_and_stock(lambda k, arrays: [arrays[0] + k], [np.zeros(1)], strategy)
    assert ours[0] == pytest.approx(stock[0], abs=1e-4) == 0.5


class OwnMedian(strategies.FedMedian):
    pass


def clipped(module, side, kind="Fixed"):
    wrapper = getattr(module, f"DifferentialPrivacy{side}Side{kind}Clipping")
    norm = {"clipping_norm": 1.0} if kind == "Fixed" else {}
    return wrapper(module.FedAvg(), noise_multiplier=0.01, num_sampled_clients=3, **norm)


@pytest.mark.parametrize(
    ("strategy", "options", "cause"),
    [
        (clipped(strategies, "Server"), {}, "privacy figure false"),
        (clipped(strategies, "Server", "Adaptive"), {}, "privacy figure false"),
        (clipped(strategies, "Client"), {"rank": 2}, "longer than the clipping allows"),
        (OwnMedian(), {}, "OwnMedian cannot run"),
        (strategies.Krum(), {}, "each client's own update"),
        (
            strategies.DifferentialPrivacyClientSideFixedClipping(
                strategies.FedTrimmedAvg(), 1, 1, 3
            ),
            {},
            "FedTrimmedAvg",
        ),
    ],
)
def test_a_strategy_that_needs_single_updates_is_refused(strategy, options, cause):
    grid = ThreadGrid(client_app([sumcomp_mod]))
    with pytest.raises(ValueError, match=cause):
        strategy.start(SumCompGrid(grid, **options), ArrayRecord(START), 1)
    assert not grid.models_carried


@pytest.mark.parametrize(
    ("strategy", "fit", "cause"),
    [
        (clipped(older_strategies, "Server"), None, "privacy figure false"),
        (older_strategies.FedMedian(), None, "each client's own update"),
        (older_strategies.FedAvg(), SecAggPlusWorkflow(3, 2), "--private"),
    ],
)
def test_so_is_one_of_the_older_api(strategy, fit, cause):
    class Client(NumPyClient):
        def get_parameters(self, config):
            return START

    grid = ThreadGrid(ClientApp(lambda context: Client().to_client(), [sumcomp_mod]))
    context = LegacyContext(Context(1, 1, {}, RecordDict(), {}), ServerConfig(1), strategy)
    with pytest.raises(ValueError, match=cause):
        DefaultWorkflow(fit)(SumCompGrid(grid), context)


def test_a_deployed_grid_is_not_left_to_its_pauses_of_three_seconds(monkeypatch):
    class Deployed(ThreadGrid):
        send_and_receive, threads, calls = HttpGrid.send_and_receive, ThreadPoolExecutor(3), {}

        def push_messages(self, messages):
            for message in messages:
                message.metadata.__dict__["_message_id"] = str(uuid.uuid4())
                self.calls[message.metadata.message_id] = self.threads.submit(self._handle, message)
            return [message.metadata.message_id for message in messages]

        def pull_messages(self, ids):
            return [self.calls[each].result() for each in ids if self.calls[each].done()]

    pauses, sleep = [], time.sleep
    monkeypatch.setattr(time, "sleep", lambda seconds: pauses.append(seconds) or sleep(seconds))
    ours = start(SumCompGrid(Deployed(client_app([sumcomp_mod]))), rounds=1)
    check_same(ours, start(ThreadGrid(client_app([])), rounds=1))
    assert 0 < max(pauses) < 1
