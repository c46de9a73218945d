"""The real server and the real calls under one seed, on a link that loses and repeats messages.

For a while, programs time out, retry, cancel, are interrupted at any line, dawdle and are killed,
and so is the server. Then all is calm, and the nodes must get back in step. The checker knows only
what the programs gave and got, and in private rounds which words each mask has been put on.
"""

import itertools
import math
import queue
import random
import threading
from collections import deque
from contextlib import nullcontext
from dataclasses import dataclass
from unittest import mock

import numpy as np
from gnuradio import sumcomp
from gnuradio.sumcomp.link.cipher import Secret
from gnuradio.sumcomp.link.report import Fault
from gnuradio.sumcomp.vectors._masks import MaskedParts
from gnuradio.sumcomp.vectors._values import Values
from interrupts import ENTRY_POINTS, NODE_FILES, HostWithoutRadio, Interrupt

from harness.ideal_rounds import IdealRounds

LENGTH = 3
FRAME = 0.1  # seconds
STORM = 9.0  # seconds of mishaps
#: Seconds of calm in which the nodes must be in step. A server waits 30 for a node that has gone.
RECOVERY = 60.0
#: Each with the most that rounding may add for each node that has floats, and for integers. Values
#: are below 2^20, so a range that is found has a step of 2^21 over 2^bits. A mean of integers is
#: rounded to an integer.
JOBS = {
    ("sum", 0, 10**6, None): (0, 0),
    ("mean", 0, 10**6, 24): (0.06, 0.56),
    ("sum", None, None, None): (16, 0),
    ("mean", None, None, 24): (0.0625, 0.51),
}
#: A job whose vectors are long enough to share a range, and have values that must be refined.
REFINING_JOB, REFINED_SIZES = ("mean", None, None, None), 10.0 ** -np.arange(0, 24, 2)
#: One process counts its calls; or it names them; or each call is a process, as with `send`.
STYLES = ["counted", "named", "commands"]
#: An interrupt is aimed at one stretch of a call, between two pauses. These ranges of points reach
#: past the end of the first stretch, of a later one, and of the last.
POINTS = {"first": (ENTRY_POINTS, 120), "later": (0, 60), "last": (0, 70)}


class Violation(AssertionError):
    pass


class Cancelled(Exception):
    pass


@dataclass
class Given:
    """One call, as its program saw it."""

    node: int
    name: str
    vector: np.ndarray
    weight: float
    started: float
    #: When the node first called for this step. That is earlier for a retry.
    step_started: float
    ended: float = math.inf


class Checker:
    def __init__(self, job):
        self._function, self._tolerances, self.calls = job[0], JOBS.get(job), []
        #: For each place in a key stream that has masked a word, that word.
        self.masked_words = {}

    def watching_masks(self):
        masked = MaskedParts.masked

        def watched(parts, read_plain, mask, part, start, stop):
            def read(*span):
                words = read_plain(*span)
                for at, word in enumerate(words.tolist(), start):
                    if self.masked_words.setdefault((mask.added.key, part, at), word) != word:
                        raise Violation("one nonce has masked two different vectors")
                return words

            return masked(parts, read, mask, part, start, stop)

        return mock.patch.object(MaskedParts, "masked", watched)

    def check(self, result, own=None):
        """A result is the function of vectors that its nodes gave, together, for that round."""
        if own and result.round != own.name:
            raise Violation(f"node {own.node} called for {own.name}, and got {result}")
        choices = {
            k: [each for each in self.calls if (each.node, each.name) == (k, result.round)]
            for k in result.nodes
        }
        if own and result.included:
            if own.node not in choices:
                raise Violation(f"node {own.node} is said to be in {result}")
            choices[own.node] = [
                each
                for each in choices[own.node]
                if each.started >= own.step_started and np.array_equal(each.vector, own.vector)
            ]
        if not any(self._gives(calls, result) for calls in itertools.product(*choices.values())):
            raise Violation(f"{own and f'node {own.node}' or 'the server'} got {result}")

    def _gives(self, calls, result):
        were_open_together = max(c.started for c in calls) <= min(c.ended for c in calls)
        vectors, weights = [c.vector for c in calls], [c.weight for c in calls]
        if not (were_open_together and any(weights) and len({v.shape for v in vectors}) == 1):
            return False
        truth = np.average(vectors, 0, weights) * (sum(weights) if self._function == "sum" else 1)
        values = np.asarray(result.values)
        if self._tolerances is None:
            most = np.abs(vectors).max(0) / 256
            return values.shape == truth.shape and (np.abs(values - truth) <= most).all()
        for_each_float, for_integers = self._tolerances
        has_floats = any(vector.dtype == float for vector in vectors)
        most = min(for_integers + has_floats * for_each_float * len(calls), result.error_bound)
        return values.shape == truth.shape and np.abs(values - truth).max() <= most + 1e-6


class RunningCall:
    """A node's real allreduce, in a thread that runs only while the simulation waits for it."""

    def __init__(self, call_queue, vector, interrupt, **options):
        self.outcome = None  # what it has returned or raised
        self._turns, self._pauses = queue.SimpleQueue(), queue.SimpleQueue()
        host = HostWithoutRadio(call_queue, self._pause)
        arguments = host, vector, interrupt, options
        threading.Thread(target=self._run, args=arguments, daemon=True).start()

    def advance(self, failure=None):
        """Lets it run to its next pause or its end. A failure is raised in its present pause."""
        self._turns.put(failure)
        self._pauses.get()

    def _pause(self):
        self._pauses.put(None)
        if failure := self._turns.get():
            raise failure

    def _run(self, host, vector, interrupt, options):
        self._turns.get()
        try:
            with interrupt:
                self.outcome = host.allreduce(lambda: Values(vector), **options)
        except BaseException as failure:
            self.outcome = failure
        self._pauses.put(None)


class Host:
    """A node's host, on which a program runs, is killed and is started again."""

    def __init__(self, world, node):
        self.world, self.node, self.rng = world, node, world.rng
        self.call_queue = self.open_call = self._client = None
        self.started_at, self.died_at = math.inf, -math.inf
        self.outcomes = []
        self._checkpoint, self._first_calls = 0, {}  # these two outlive a process
        self._vector = None
        self._program = self._run(after=self.rng.choice([0, 0, 0, self.rng.uniform(0, 4)]))

    def step(self):
        next(self._program)

    def end_program(self):
        self._program.close()

    def kill(self):
        self.end_program()
        if self.open_call:
            self.open_call.ended = self.world.time
        self._leave_the_air()
        self._program = self._run(after=self.rng.uniform(0, 2))

    def _leave_the_air(self):
        if self._client:  # only the program goes, as with `sumcomp node`
            self.call_queue.leave(self._client)
            self._client = self.open_call = None
        elif self.call_queue and not self.world.nodes_stay:
            self.call_queue, self.open_call, self.died_at = None, None, self.world.time

    def _sleep(self, seconds):
        until = self.world.time + seconds
        while self.world.time < until:
            yield

    def _run(self, after):
        yield from self._sleep(after)
        while True:
            if self.call_queue is None:
                self.world.start(self.node)
                self.call_queue = self.world.queues[self.node]
                self.started_at = self.world.time
            self._client = self.call_queue.join() if self.world.nodes_stay else None
            yield from self._process()
            self._leave_the_air()
            yield from self._sleep(self.rng.uniform(0, 0.5))

    def _process(self):
        """The program counts its own steps. After any failure, it may try the same one again."""
        world, rng, style = self.world, self.rng, self.world.style
        number, failed = -1, None
        while True:
            is_retry, vector, weight = self._next_call(failed)
            self._vector = vector
            number += not is_retry
            if style == "named":
                self._checkpoint += bool(failed and not is_retry)
                name = world.name_of(self._checkpoint)
                step_started = self._first_calls.setdefault(name, world.time)
            else:
                name, step_started = str(number), failed.step_started if is_retry else world.time
            given = Given(self.node, name, vector, weight, world.time, step_started)
            outcome = yield from self._call(given, name if style == "named" else None)
            failed = given if isinstance(outcome, BaseException) else None
            self._checkpoint += not failed
            if style == "commands":
                return
            dawdles = world.is_stormy and rng.random() < 0.15
            yield from self._sleep(rng.uniform(0, 3 if dawdles else 0.1))

    def _next_call(self, failed):
        """Decides whether to retry, and only then on the values, so that the step's number follows
        from what the program means, and not from the product's way to tell a retry."""
        world = self.world
        fits = (
            self._vector is not None and len(self._vector) == world.length
        )  # or it never would again
        if not (fits and self.rng.random() < (0.5 if failed else world.equal)):
            return False, world.new_vector(self.node), world.new_weight()
        if failed and (failed.weight or self.rng.random() < 0.5):  # all weights may have been 0
            return True, failed.vector, failed.weight
        return False, self._vector, 1 if failed else world.new_weight()

    def _call(self, given, name):
        world, rng = self.world, self.rng
        timeout = (
            rng.choice([None, rng.uniform(0.1, 1), rng.uniform(1, 3)]) if world.is_stormy else None
        )
        world.checker.calls.append(given)
        self.open_call = given
        outcome = yield from self._allreduce(
            given.vector, weight=given.weight, round=name, timeout=timeout, program=self._client
        )
        is_refusal = str(outcome).startswith(f"round {given.name} is refused")
        if isinstance(outcome, sumcomp.RoundResult):
            world.checker.check(outcome, given)
        elif not (is_refusal or isinstance(outcome, TimeoutError | Cancelled | KeyboardInterrupt)):
            raise Violation(f"node {self.node} got {outcome!r}") from outcome
        given.ended, self.open_call = world.time, None
        self.outcomes.append(outcome)
        world.note(f"node {self.node}, round {given.name}: {outcome!r}")
        return outcome

    def _allreduce(self, vector, **options):
        """Returns what the call returns or raises. It polls once in each frame."""
        world, rng = self.world, self.rng
        aim = rng.choice([*POINTS, "last"]) if world.happens(0.4) else None
        # Other files have caches, so a seed would not fix how many of their lines run.
        interrupt = Interrupt(files=NODE_FILES)
        call = RunningCall(self.call_queue, vector, interrupt if aim else nullcontext(), **options)
        try:
            while True:
                if aim and aim == self._stretch() and (aim != "later" or world.happens(0.2)):
                    interrupt.points_left = rng.randrange(*POINTS[aim])
                call.advance()
                interrupt.points_left = math.inf
                if call.outcome is None and world.happens(0.005):
                    call.advance(Cancelled())
                if call.outcome is not None:
                    return call.outcome
                yield
        finally:
            if call.outcome is None:  # its program has ended, and so must its thread
                call.advance(Cancelled())

    def _stretch(self):
        call = self.call_queue._call_on_air
        return "first" if call is None else "last" if call.has_ended else "later"


class World(IdealRounds):
    def __init__(self, seed, nodes_stay, mode, refines):
        self.nodes_stay, self.history = nodes_stay, []
        rng = self.rng = random.Random(seed)
        num_nodes = rng.choice([2, 2, 3, 3, 4])
        min_nodes = rng.choice([num_nodes, rng.randint(1, num_nodes)])
        needs_timeout = min_nodes < num_nodes or rng.random() < 0.3
        job, self.style = rng.choice(list(JOBS)), rng.choice(STYLES)
        self.refines, self.length = refines, len(REFINED_SIZES) if refines else LENGTH
        job = REFINING_JOB if refines else job
        options = {"min_nodes": min_nodes, "timeout": rng.uniform(2, 4) if needs_timeout else None}
        options |= {"keyed": mode == "keys", "private": mode == "private"}
        super().__init__(num_nodes, *job, random_bits=rng.getrandbits, **options)
        self.equal = rng.choice([0, 0.3, 0.9])  # the chance that a reading is that of the last step
        self._loss, self._depth = rng.choice([0, 0.05, 0.2]), rng.randint(1, 3)
        self._grant_room = rng.choice([300, 2000])
        self._names = rng.choice(["{}", "epoch {}", None])
        self.checker = Checker(job)
        self.hosts = [Host(self, k) for k in range(num_nodes)]
        self._old_grants, self._old_payloads = deque(maxlen=30), {}
        self._start_server(after=0)
        self.note(f"{self.job}, {self.quorum}, {self.style}")

    def note(self, text):
        self.history.append(f"{self.time:6.1f}  {text}")

    @property
    def is_stormy(self):
        return self.time < STORM

    def happens(self, chance):
        return self.is_stormy and self.rng.random() < chance

    def name_of(self, step):
        """Without a pattern, the names show no order."""
        if self._names:
            return self._names.format(step)
        return "".join(random.Random(step).choices("abcdefgh", k=8))

    def new_vector(self, node):
        """Now and then it has another type, or a length that no other node has."""
        length = self.length + self.happens(0.03) * (1 + node)
        vector = np.array([self.rng.randrange(10**6) for _ in range(length)])
        if self.refines:
            return vector * np.resize(REFINED_SIZES, length)
        return vector.astype(float) if self.happens(0.1) else vector

    def new_weight(self):
        if self.happens(0.05):
            return 0
        return self.rng.choice([1, 1, 1, 2.5]) if self.job.name == "mean" else 1

    def _start_server(self, after):
        self._server_from, self._in_flight = self.time + after, deque()
        self.start_server(Secret(self.rng.randbytes(32)), usable=(4, 9))  # uncoded, which is quick

    def run(self):
        while not self._is_in_step():
            if self.time > STORM + RECOVERY:
                raise Violation(f"the nodes are not back in step; {self.traffic.activity()}")
            self.time += FRAME
            if self.happens(0.004):
                self.note("the server is killed")
                self._start_server(after=self.rng.uniform(0, 2))
            for host in self.hosts:
                if self.happens(0.004):
                    self.note(f"node {host.node} is killed")
                    host.kill()
                host.step()
            if self.time >= self._server_from:
                self._frame()

    def _is_in_step(self):
        """Whether, in the calm, each node has had one and the same result of all nodes."""
        if self.is_stormy:
            self._outcomes_in_storm = [len(host.outcomes) for host in self.hosts]
            return False
        lasts = [
            h.outcomes[n:][-1:] for h, n in zip(self.hosts, self._outcomes_in_storm, strict=True)
        ]
        results = [r for last in lasts for r in last if isinstance(r, sumcomp.RoundResult)]
        whole = [r for r in results if r.included and len(r.nodes) == len(self.hosts)]
        return len(whole) == len(self.hosts) and len({(r.round, *r.values) for r in whole}) == 1

    def _members(self):
        """The link takes a moment to find a node, and a moment to give one up."""
        found_by = self.time - 3 * FRAME
        return [
            host.node
            for host in self.hosts
            if self._server_from < found_by
            and (
                (host.call_queue and host.started_at < found_by)
                or host.died_at > self.time - 2 * FRAME
            )
        ]

    def _frame(self):
        server, members = self.traffic, self._members()
        grant = self.grant(members, 2000, self._grant_room)
        sent = {host.node: self._burst(host, grant) for host in self.hosts}
        bursts = {k: sent[k] for k in members if sent[k] is not None}
        self._old_grants.append(grant)
        report = self.add(grant, bursts, snr_db=30)
        if self.happens(self._loss):
            report.payload[:] = 0  # interference
        all_came = list(bursts) == list(grant.assignment.senders or members)
        self._in_flight.append((grant, report, Fault.NONE if all_came else Fault.MISSING))
        if len(self._in_flight) > self._depth:
            server.conclude(*self._in_flight.popleft())
        while outcome := server.take_outcome():
            if not isinstance(outcome, OSError):
                result = outcome.result()
                if not self.private:
                    self.checker.check(result)
                elif result.values is not None:
                    raise Violation(f"the private server got {result}")
                self.note(f"the server: {result}")

    def _burst(self, host, grant):
        """What the node sends in this frame. It may be something that it has sent before."""
        if host.call_queue is None or self.happens(self._loss):
            return None
        if self._old_grants and self.happens(self._loss / 2):
            host.call_queue.payload(self.rng.choice(self._old_grants))
        payload = host.call_queue.payload(grant)
        if payload is None:
            return None
        earlier = self._old_payloads.setdefault((host.node, len(payload.symbols)), deque(maxlen=9))
        earlier.append(payload.symbols)
        return self.rng.choice(earlier) if self.happens(self._loss / 2) else payload.symbols


def simulate(seed, nodes_stay=False, mode="plain", refines=False):
    """The other modes are "keys" and "private"."""
    world = World(seed, nodes_stay, mode, refines)
    try:
        with world.checker.watching_masks():
            world.run()
    except Exception as error:
        history = "\n".join(world.history[:1] + world.history[1:][-40:])
        kind = Violation if isinstance(error, Violation) else RuntimeError
        raise kind(f"seed {seed}: {error!r}\n{history}") from error
    finally:
        for host in world.hosts:
            host.end_program()
    return world
