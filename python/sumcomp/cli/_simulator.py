"""Compute for a sumcomp_client.Simulator, which starts this command by itself."""

import argparse
import os
import socket
import stat

from ..common import messages, simulation, wire
from ..simulator.experiment import Experiment

_STANDARD_INPUT = 0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds none, since the Simulator sends its settings."""


def run(options: argparse.Namespace) -> None:
    if not stat.S_ISSOCK(os.fstat(_STANDARD_INPUT).st_mode):
        raise ValueError("this is the worker of sumcomp_client.Simulator; use that from Python")
    with socket.socket(fileno=_STANDARD_INPUT) as connection:
        while message := wire.receive(connection, "the Simulator"):
            try:
                if message.kind == messages.HELLO:
                    experiment = Experiment(simulation.unpack_settings(message))
                    answer = wire.Message(messages.WELCOME, {})
                else:
                    call = simulation.unpack_call(message)
                    answer = simulation.pack_result(*experiment.run(call))
            except (ValueError, OSError, MemoryError) as failure:
                answer = messages.pack_failure(None, failure)
            wire.send(connection, wire.encode(answer))
