"""A Flower ClientApp. The mod is all that it needs for the air."""

import digits
import torch
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from sumcomp_client.flower import sumcomp_mod

app = ClientApp(mods=[sumcomp_mod])


@app.train()
def train(message: Message, context: Context) -> Message:
    torch.set_num_threads(1)  # the radio needs a core too
    shares, _ = digits.load(int(context.node_config["num-partitions"]))
    own, model = shares[int(context.node_config["partition-id"])], digits.new_model()
    model.load_state_dict(message.content["arrays"].to_torch_state_dict())
    digits.train(model, digits.batches(own, seed=message.content["config"]["server-round"]))
    metrics = MetricRecord({"num-examples": len(own.labels)})
    content = RecordDict({"arrays": ArrayRecord(model.state_dict()), "metrics": metrics})
    return Message(content, reply_to=message)
