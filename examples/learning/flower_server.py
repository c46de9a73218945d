"""A Flower ServerApp with the stock FedAvg. The wrapped grid is all that it needs for the air."""

import digits
from flwr.app import ArrayRecord, Context, MetricRecord
from flwr.serverapp import Grid, ServerApp
from flwr.serverapp.strategy import FedAvg
from sumcomp_client.flower import SumCompGrid

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    clients, rounds = int(context.run_config["clients"]), int(context.run_config["rounds"])
    model, (_, test) = digits.new_model(), digits.load(clients)

    def evaluate(server_round: int, arrays: ArrayRecord) -> MetricRecord:
        model.load_state_dict(arrays.to_torch_state_dict())
        accuracy = digits.accuracy(model, test)
        print(f"round {server_round}: {accuracy:.2f}%", flush=True)
        return MetricRecord({"accuracy": accuracy})

    strategy = FedAvg(fraction_evaluate=0, min_train_nodes=clients, min_available_nodes=clients)
    strategy.start(SumCompGrid(grid), ArrayRecord(model.state_dict()), rounds, evaluate_fn=evaluate)
