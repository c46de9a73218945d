"""Ctrl-C at a chosen point of the real code, and a node's real allreduce without its radio."""

import linecache
import math
import sys
from types import SimpleNamespace

from gnuradio.sumcomp.common.waiting import ResultWarnings
from gnuradio.sumcomp.service.node.host import NodeHost

#: The files that keep the state of a call. For the client, they include those parts of Python whose
#: locks an interrupt can leave held.
NODE_FILES = [
    "service/node/host.py",
    "node/call_queue.py",
    "node/program.py",
    "node/call.py",
    "service/on_air.py",
]
CLIENT_FILES = ["client/_node.py", "client/_connection.py", "/threading.py", "/concurrent/futures/"]
ALL_FILES = ["/sumcomp/", "/sumcomp_client/", *CLIENT_FILES]
#: So many points may lie before a call's `try`. An interrupt there is one before the call: it takes
#: no step, as on the program's own line before.
ENTRY_POINTS = 20
#: Once one of these returns, the program has its result.
OUTERMOST = "allreduce", "allreduce_async", "average_model"


class Interrupt:
    """Raises once in its thread, after so many points. A point is a line or a function's return."""

    def __init__(self, points_left=math.inf, files=ALL_FILES, kind=KeyboardInterrupt):
        self.points_left, self._files, self._kind = points_left, files, kind
        self.place = None  # where it has struck

    def __enter__(self):
        self._trace_before = sys.gettrace()
        sys.settrace(self._on_call)
        return self

    def __exit__(self, *details):
        sys.settrace(self._trace_before)

    def _on_call(self, frame, event, argument):
        # Python swallows an exception in a generator that it closes. Their callers have points.
        is_traced = any(part in frame.f_code.co_filename for part in self._files)
        return self._on_event if is_traced and frame.f_code.co_name != "<genexpr>" else None

    def _on_event(self, frame, event, argument):
        if self.points_left < math.inf and _is_point(frame, event):
            self.points_left -= 1
            if self.points_left < 0:
                self.place = f"{frame.f_code.co_filename}:{frame.f_lineno}, at its {event}"
                raise self._kind(self.place)  # Python then ends the tracing
        return self._on_event


def _is_point(frame, event):
    if event == "return":
        return frame.f_code.co_name not in OUTERMOST
    # Python delivers no signal as it enters `try` or `except`, or leaves `with` or `except`. A
    # tracer's exception there would skip a handler, or the release of a lock.
    line = linecache.getline(frame.f_code.co_filename, frame.f_lineno).lstrip()
    return event == "line" and not line.startswith(("with ", "try:", "except", "continue"))


class HostWithoutRadio(NodeHost):
    """Calls `pause` where a node would sleep. Meanwhile the test moves the link on."""

    def __init__(self, call_queue, pause):
        self.call_queue, self._warn = call_queue, lambda text: None
        self._warnings = ResultWarnings(self._warn)
        # The wall clock must not decide whether a line runs.
        self.wait_report = SimpleNamespace(is_due=False, start_anew=lambda: None)
        call_queue.changes.wait = lambda change: pause()

    def check_running(self):
        pass

    def grant_refusal(self):
        return None
