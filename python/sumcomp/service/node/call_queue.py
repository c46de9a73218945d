"""A node's calls in their order, as the source of its link's payload. It has no threads or sockets.

A user's thread calls begin(), and then poll() until the call ends. The link's thread calls the
methods of a Source. One lock guards the calls. Reading values and making results is slow, and so
happens outside it.

A call whose result does not reach its program is a failed step. An interrupt can strike anywhere
in the main thread, so that thread makes a Ticket first, calls open() in place of begin(), and
answers any exception with abandon().
"""

import functools
import math
import secrets
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...common.entries import is_interrupt
from ...common.results import RoundResult
from ...core._arrays import Samples
from ...core._log import log_warning
from ...link.protocol.grant import Grant, State
from ...link.protocol.sealing import OtherKeys
from ...link.protocol.traffic import Payload
from ...vectors._values import Values
from ..changes import Changes
from ..coding.privacy import Privacy, masker_for
from ..messages import hello_modem
from ..messages.fields import FINGERPRINT
from ..messages.hello import CallState, Hello
from ..messages.job import Job
from ..messages.notice import Notice
from ..way_back.modem import DownlinkReceiver
from .call import Call, Phase, Request
from .contribution import Contribution
from .live_readings import LiveOutcome, LiveReadings
from .participant import Heard
from .program import Program, Ticket

READY = "on the air, and ready for a call"
_NO_SERVER = 60.0  # seconds without a notice, after which a call with no timeout gives up
_LONG_UNHEARD = 5.0  # seconds; a server that is running has been heard by then
_QUIET = 1.0  # seconds without a notice, after which the server counts as gone
#: Seconds for which a sign of a second radio is reported. The link searches anew in between.
_DUPLICATE_MEMORY = 5.0


class Standing(NamedTuple):
    """What a node's hellos speak for, and whether it only waits: for a call, or for other nodes."""

    call: Call | None
    program: Program
    is_at_rest: bool


class CallQueue:
    def __init__(
        self,
        node: int,
        wall_time: Callable[[], float],
        random_bits: Callable[[int], int] = secrets.randbits,
        privacy: Privacy | None = None,
    ) -> None:
        self._privacy, self._has_warned = privacy, False
        self._node, self._wall_time, self._lock = node, wall_time, threading.Lock()
        self._random_bits, self._own_program = random_bits, Program(random_bits(32))
        #: While no call is open, the node speaks for the program that last joined or called.
        self._latest_program = self._own_program
        self._calls: dict[Call, Program] = {}  # the first is on the air, and the others wait for it
        self._live: LiveReadings | None = None  # if this node can give a live server readings
        self._notice: Notice | None = None
        self._job: Job | None = None  # of the latest notice that had one
        self._downlink = DownlinkReceiver()
        self._states: Sequence[int] = ()  # of each node on the link
        self._heard_at = self._job_heard_at = wall_time()
        self._duplicated_at = -math.inf
        #: Why the server's latest grant was of no use, if it was not, and when that came.
        self._obstacle, self._obstacle_at = "", -math.inf
        #: A server with other keys ends no call, since the true one may yet come.
        self._other_keys = OtherKeys()
        #: Wakes the threads that wait, when the job, a call, its phase or an obstacle is new.
        self.changes = Changes(self._time_to_next_timeout)

    # For the user's threads.

    def join(self) -> Program:
        """Returns a new program, which counts its calls from 0."""
        with self._lock:
            self._latest_program = Program(self._random_bits(32))
            return self._latest_program

    def open_round(self) -> str | None:
        """Returns the name of the round for which the first open call is."""
        with self._lock:
            return self._call_on_air.name if self._call_on_air else None

    def leave(self, program: Program) -> None:
        """Drops the program's calls. The server sees what it sees when a process has ended."""
        with self._lock:
            self._calls = {call: own for call, own in self._calls.items() if own is not program}
            if self._latest_program is program:
                self._latest_program = self._own_program

    def begin(self, read_values: Callable[[], Values], *arguments: Any, **options: Any) -> Call:
        """Opens a call with the arguments of a Ticket. Even a call that is refused here takes a
        step, so that this node stays in step."""
        ticket = Ticket(read_values, *arguments, **options)
        try:
            return self.open(ticket)
        except BaseException as failure:
            self.abandon(ticket, failure)
            raise

    def open(self, ticket: Ticket) -> Call:
        """Reads the ticket's arguments, numbers its call, and puts that in line for the air."""
        now, program = self._wall_time(), ticket.program or self._own_program
        request = ticket.read()
        with self._lock:
            call = ticket.call = Call(program.take_step(ticket), request, now, self._privacy)
            self._calls[call] = program
        self.changes.announce()
        return call

    def abandon(self, ticket: Ticket, failure: BaseException) -> None:
        """Makes the call a failed step, whether it has not begun, is open, or has ended well."""
        program = ticket.program or self._own_program
        if ticket.hello is None:
            self._take_missing_step(ticket, program, failure)
        if ticket.call:
            self.cancel(ticket.call, failure, program)
        elif ticket.hello:
            with self._lock:
                self._note_end(program, ticket.hello._replace(state=CallState.FAILED), failure)

    def _take_missing_step(self, ticket: Ticket, program: Program, failure: BaseException) -> None:
        """Numbers a call that has failed before it had a number.

        It reads the values again, since only their digest tells a retry from the next step. Values
        that raise an error both times are bad ones, which no call will retry. If an interrupt is
        why they are not known, the program's count is lost.
        """
        is_refused = False
        try:
            ticket.read()
        except Exception:
            is_refused = not is_interrupt(failure)
        finally:
            with self._lock:
                if is_refused or ticket.step.digests:
                    with suppress(ValueError):  # the count is in doubt already
                        program.take_step(ticket)
                else:
                    program.note_values_lost()

    def _note_end(self, program: Program, hello: Hello, failure: BaseException | None) -> None:
        program.note_end(hello, failure)
        self._latest_program = program

    def poll(self, call: Call, link_failure: OSError | None = None) -> RoundResult | None:
        """Moves the call on. Returns its result, raises its failure, or returns None meanwhile."""
        with self._lock:
            job = self._job if call.phase is Phase.PREPARING else None
            is_job_current = self._job_heard_at >= call.started_at
        contribution = None
        try:
            contribution = job and call.contribution_to(job)
        except ValueError as failure:
            if is_job_current:  # an older job may be that of a server which has gone
                with self._lock:
                    call.give_up(failure)
        if contribution:
            self._warn_if_exposed(contribution)
        unsound_sums = _failure_to_refine(call)
        with self._lock:
            if contribution:
                call.offer(contribution)
            call.end_if_unneeded(self._wall_time())
            if not call.has_ended and (
                cause := link_failure or unsound_sums or self._cause_to_give_up(call)
            ):
                call.give_up(cause)
            if not call.has_ended:
                return None
            self._remove(call)
        if call.failure:
            raise call.failure
        return call.result()

    def _warn_if_exposed(self, contribution: Contribution) -> None:
        if contribution.num_exposed and not self._has_warned:
            self._has_warned = True
            log_warning(
                f"node {self._node}",
                "the server finds the ranges, which shows it single values to within a factor of "
                f"two ({contribution.num_exposed:,} in this vector); to hide them, start it with "
                "`serve --range`, or with low and high",
            )

    def cancel(self, call: Call, failure: BaseException, program: Program) -> None:
        """Makes the program's call a failed one, even if poll() has ended it well, since the user
        has not had its result."""
        with self._lock:
            call.give_up(failure)
            self._remove(call, failure)
            program.note_result_unused(call.hello().call)

    def note_result_unused(self, program: Program, call_count: int) -> None:
        with self._lock:
            program.note_result_unused(call_count)

    def _remove(self, call: Call, failure: BaseException | None = None) -> None:
        """Notes the call's end and then drops it, so that cancel() can finish what was begun."""
        if program := self._calls.get(call):
            self._note_end(program, call.hello(), call.failure or failure)
            del self._calls[call]

    @property
    def _call_on_air(self) -> Call | None:
        return next(iter(self._calls), None)

    def _time_to_next_timeout(self) -> float:
        with self._lock:
            times = [call.deadline - self._wall_time() for call in self._calls]
        return min((each for each in times if each > 0), default=math.inf)

    def _cause_to_give_up(self, call: Call) -> OSError | None:
        now, timeout = self._wall_time(), call.request.timeout
        if self._obstacle and self._obstacle_at >= call.started_at:
            return ConnectionError(self._obstacle)
        if now > call.deadline:
            return TimeoutError(f"no result after {timeout:g} s; {self._activity(call)}")
        if timeout is None and now - max(call.started_at, self._heard_at) > _NO_SERVER:
            if cause := self._trouble_with_keys():
                return TimeoutError(f"no server could be used for {_NO_SERVER:g} s; {cause}")
            return TimeoutError(
                f"no server has been heard for {_NO_SERVER:g} s; is it running, with the same "
                "clock, frequency and sample rate? To wait longer, give a timeout"
            )
        return None

    def _trouble_with_keys(self) -> str:
        now = self._wall_time()
        has_server = self._notice is not None and now - self._heard_at < _QUIET
        return "" if has_server else self._other_keys.at(now)

    def standing(self) -> Standing:
        with self._lock:
            call, has_readings = self._call_on_air, bool(self._live and self._live.unsettled)
            is_in_the_sum = bool(self._states) and self._states[self._node] == State.ACTIVE
            is_waiting = not has_readings and (call is None or call.phase is Phase.WAITING)
            return Standing(call, self._latest_program, is_in_the_sum and is_waiting)

    def activity(self, call: Call | None = None) -> str:
        """Says what the call is waiting for. Without a call, it speaks for the node."""
        with self._lock:
            return self._activity(call or self._call_on_air)

    def _activity(self, call: Call | None) -> str:
        now = self._wall_time()
        if self._obstacle and now - self._obstacle_at < _QUIET:
            return self._obstacle
        if cause := self._trouble_with_keys():
            return cause
        if self._notice is None and now - self._heard_at > _LONG_UNHEARD:
            return "waiting for the server; is it running, with the same clock, frequency and rate?"
        if self._notice is None or now - self._heard_at > _QUIET:
            return "waiting for the server"
        if now - self._duplicated_at < _DUPLICATE_MEMORY:
            return f"two radios answer as node {self._node}; give each its own index"
        if call is None and self._states[self._node] != State.ACTIVE:
            return "waiting for the server to hear this node"
        if call is None:
            return READY
        if self._calls and call is not self._call_on_air:
            return "waiting for an earlier call of this node"
        return call.activity(self._notice, self._states, now)

    # For a thread that gives live readings.

    @property
    def job(self) -> Job | None:
        return self._job

    @property
    def is_server_closing(self) -> bool:
        return self._notice is not None and self._notice.is_closing

    def allow_live_rounds(self) -> None:
        """Lets the node take part in a live server's rounds, with or without readings."""
        self._live = LiveReadings(self._random_bits(32), self._privacy)

    @property
    def wants_reading(self) -> bool:
        with self._lock:
            return bool(self._job and self._live and self._live.wants_reading)

    def offer_reading(self, index: int, request: Request, functions: Sequence[str]) -> None:
        """Raises ValueError for a reading that does not fit the job."""
        live, job = self._live, self._job
        assert live and job
        task = job.task_for(functions, request.bits)
        masker = masker_for(job, self._privacy, str(index))
        contribution = Contribution(request.values, request.weight, job, task, masker)
        self._warn_if_exposed(contribution)
        with self._lock:
            live.offer(index, contribution)
        self.changes.announce()

    def drop(self, call: Call) -> None:
        with self._lock:
            self._calls.pop(call, None)

    def take_live_outcomes(
        self, link_failure: OSError | None
    ) -> tuple[list[LiveOutcome], list[int]]:
        """Returns the new outcomes, and the indexes of the readings that still await theirs."""
        assert self._live
        link_failure = link_failure or _failure_to_refine(self._live)
        with self._lock:
            if self._wall_time() - self._heard_at > _NO_SERVER:
                link_failure = TimeoutError(f"no server has been heard for {_NO_SERVER:g} s")
            if link_failure:
                self._live.withdraw(link_failure)
            outcomes, self._live.outcomes = self._live.outcomes, []
            return outcomes, self._live.unsettled

    # For the link's thread.

    def agrees(self, grant: Grant) -> bool:
        if grant.fingerprint != FINGERPRINT:
            self._note_obstacle(
                "the server there runs `sumcomp link` or a flowgraph, and not `serve`"
            )
        return grant.fingerprint == FINGERPRINT

    def _note_obstacle(self, cause: str) -> None:
        self._obstacle, self._obstacle_at = cause, self._wall_time()
        self.changes.announce()

    def on_other_keys(self, cause: str) -> None:
        self._other_keys.note(cause, self._wall_time())

    def signature(self, grant: Grant) -> bytes:
        return b""

    def payload(self, grant: Grant) -> Payload | None:
        if not grant.assignment.attachment:
            return None
        with self._lock:
            before = self._for_the_user()
            try:
                symbols = self._answer(grant, Notice.unpack(grant.assignment.attachment))
                if symbols is not None and len(symbols) != grant.assignment.length:
                    raise ValueError("it does not fit its grant")
            except ValueError as cause:
                self._note_obstacle(f"the server's notice is refused: {cause}")
                return None
            self._obstacle = ""
            is_live = self._job is not None and self._job.is_live
            if is_live or before != self._for_the_user():
                self.changes.announce()
        return None if symbols is None else Payload(symbols)

    def _for_the_user(self) -> object:
        """Returns all on whose change a user's thread must act."""
        return self._job, [(call.phase, call.has_sums_to_read) for call in self._calls]

    def _answer(self, grant: Grant, notice: Notice) -> Samples | None:
        if not notice.blocks and len(notice.verdicts) != grant.num_nodes:
            raise ValueError("it does not fit its grant")
        self._notice, self._heard_at = notice, self._wall_time()
        self._states, assignment = grant.states, grant.assignment
        job = notice.job or self._job
        call = (self._live if job and job.is_live else None) or self._call_on_air
        if grant.states[self._node] == State.DUPLICATED:
            self._duplicated_at = self._heard_at
        self._downlink.measure(assignment.downlink)
        if notice.blocks:
            is_asked = assignment.senders is None or self._node in assignment.senders
            return call.symbols(notice, self._node) if call and is_asked else None
        self._job, self._job_heard_at = notice.job, self._heard_at
        if call:
            link_time = grant.timing.start / grant.sample_rate
            shards = functools.partial(self._downlink.shards_of, notice, assignment.downlink)
            secret = grant.session_secret
            call.on_notice(Heard(notice, self._node, self._heard_at, link_time, shards, secret))
        if self._node not in notice.polled:
            return np.zeros(assignment.length, np.complex64)
        hello = call.hello(notice.probe) if call else self._latest_program.idle_hello
        hello = hello._replace(downlink_snr_db=self._downlink.snr_db)
        message = hello_modem.pack_hello(hello, self._node, notice, grant)
        return hello_modem.modulate_hello(message, self._node, notice)


def _failure_to_refine(party: Call | LiveReadings) -> ConnectionError | None:
    try:
        party.refine()
    except ValueError as cause:
        return ConnectionError(f"the round has failed: {cause}")
    return None
