"""Running a program of the folder with_torch, whose four nodes are in the emulated lab.

The link runs in virtual time, and only while a call is open. So the figures are seeded, and the
training has the processor to itself.
"""

import json
import os
import select
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from gnuradio.sumcomp.common.address import FOLDER_VARIABLE, socket_path
from gnuradio.sumcomp.service.daemon.listener import listening
from gnuradio.sumcomp.service.daemon.session import Session

from harness.emulated_rounds import EmulatedRounds
from harness.learning_venv import venv_variables

NODES = 4
_IDLE_PAUSE = 0.01  # seconds


def output_of(program: str, *arguments: object, seed: int = 0) -> Any:
    """Returns the JSON that the program prints. The link has a shared clock and 1 MS/s. The caller
    must hold the learning_venv()."""
    command = ["python", Path(__file__).parent / "with_torch" / program, *arguments]
    service = EmulatedRounds(NODES, ("mean", None, None, None), seed=seed, preset="lab")
    service.warm_up()
    with ExitStack() as stack:
        os.environ[FOLDER_VARIABLE] = stack.enter_context(tempfile.TemporaryDirectory())
        listeners = [stack.enter_context(listening(socket_path(k))) for k in range(NODES)]
        process = subprocess.Popen(
            list(map(str, command)), env=venv_variables(), stdout=subprocess.PIPE
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        _serve(service, listeners, process)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, program)
        return json.loads(process.communicate()[0])


def _serve(service: EmulatedRounds, listeners: list[Any], program: Any) -> None:
    """Does what each `sumcomp node` would, until the program ends."""
    sessions: list[Session] = []
    while program.poll() is None:
        has_call = any(queue.open_round() for queue in service.queues.values())
        for listener in select.select(listeners, [], [], 0 if has_call else _IDLE_PAUSE)[0]:
            k = listeners.index(listener)
            sessions.append(Session(listener.accept()[0], k, service.queues[k], lambda event: None))
        for session in sessions:
            session.poll(link_failure=None)
        if has_call:
            service.link.step()
            service.traffic.take_outcome()
