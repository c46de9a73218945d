"""Sending messages on Flower's network, and waiting for their replies."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

from flwr.app import Message
from flwr.serverapp import Grid

#: Seconds between two looks for replies. A deployed grid's own send_and_receive() takes 3, which a
#: round of two exchanges would meet twice. Here it is a twentieth of the wait so far, within these.
_SHORTEST_PAUSE, _LONGEST_PAUSE, _PAUSE_SHARE = 0.1, 3.0, 1 / 20


class Exchange(NamedTuple):
    """Messages and their replies, each with the Flower node id of its client."""

    requests: dict[int, Message]
    replies: list[tuple[int, Message]]


def send_and_wait(grid: Grid, messages: list[Message], timeout: float | None) -> Exchange:
    replies = _replies_to(messages, grid, timeout)
    # The failure of a client that has gone comes from the SuperLink, and not from that client.
    clients = {each.metadata.message_id: each.metadata.dst_node_id for each in messages}
    return Exchange(
        {each.metadata.dst_node_id: each for each in messages},
        [
            (clients.get(reply.metadata.reply_to_message_id, reply.metadata.src_node_id), reply)
            for reply in replies
        ],
    )


def _replies_to(messages: list[Message], grid: Grid, timeout: float | None) -> list[Message]:
    # A user's own grid may do more in its send_and_receive(), or have nothing else.
    if not type(grid).send_and_receive.__module__.startswith("flwr."):
        return list(grid.send_and_receive(messages, timeout=timeout))
    awaited = set(grid.push_messages(messages)) - {None}  # which stands for one that has failed
    replies: list[Message] = []
    started_at, longest_wait = time.monotonic(), math.inf if timeout is None else timeout
    while awaited and (waited := time.monotonic() - started_at) < longest_wait:
        time.sleep(min(max(waited * _PAUSE_SHARE, _SHORTEST_PAUSE), _LONGEST_PAUSE))
        replies += grid.pull_messages(awaited)
        awaited -= {reply.metadata.reply_to_message_id for reply in replies}
    return replies
