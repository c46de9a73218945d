"""A server and nodes of serve and send on the emulated air, in one thread and in virtual time."""

from gnuradio import sumcomp
from gnuradio.sumcomp.emulator._link import EmulatedLink
from gnuradio.sumcomp.emulator._world import SERVER
from gnuradio.sumcomp.link.protocol.server import Server
from gnuradio.sumcomp.service._coordinator import Coordinator
from gnuradio.sumcomp.service._gathering import Quorum
from gnuradio.sumcomp.service._job import Job
from gnuradio.sumcomp.service._participant import Participant, Stage
from gnuradio.sumcomp.service._result import result_of
from gnuradio.sumcomp.vectors._rates import usable_mcs
from gnuradio.sumcomp.vectors._values import Values


class Service:
    def __init__(
        self,
        nodes=3,
        job=("sum", 0, 65535, None),
        clock="shared",
        seed=0,
        min_nodes=None,
        timeout=None,
        snr_db=25,
        **air,
    ):
        self.settings = sumcomp.LinkSettings(nodes, clock=clock)
        self._job, self._quorum = Job.of(*job), Quorum(nodes, min_nodes or nodes, timeout)
        self.air, self.link = sumcomp.Air(self.settings, snr_db, seed, **air), None
        self.link = EmulatedLink(self.settings, self.air, self._new_server())
        self.participants, self._programs = {}, {}
        #: For each node, what each of its calls returned or raised.
        self.outcomes = {k: [] for k in range(nodes)}

    def now(self):
        return self.link.medium.now / 1e6 if self.link else 0.0

    def _new_server(self):
        self.coordinator = Coordinator(
            self._job,
            self._quorum,
            clock=self.settings.clock,
            usable=usable_mcs(None, self.settings.num_nodes),
            rounds=None,
            wall_time=self.now,
        )
        return Server(self.settings, self.coordinator)

    def start(self, k, *calls):
        """A new process for node k. Each call is its values, or those and options."""
        self.participants[k] = participant = Participant(k, self.now)
        self.link.start_node(k, participant)
        self._programs[k] = self._program(k, participant, calls)

    def _program(self, k, participant, calls):
        for count, call in enumerate(calls):
            given, options = call if isinstance(call, tuple) else (call, {})
            values, name = Values(given), str(options.get("round", count))
            while participant.job is None:
                yield
            try:
                participant.offer(values, options.get("weight", 1.0), name, "round" in options)
                while (stage := participant.stage()) is not Stage.ENDED:
                    if stage is Stage.RECEIVED:
                        facts, sums, included = participant.result
                        result = result_of(
                            values.like(sums.result, facts.whole), name, facts, included
                        )
                        participant.confirm(participant.result)
                    yield
            except (ValueError, OSError) as error:
                result = error
            participant.withdraw()
            self.outcomes[k].append(result)

    def kill(self, k):
        self.link.kill_node(k)
        self._programs.pop(k, None)

    def restart_server(self, after):
        class Dead:
            def receive(self, *chunk):
                return sumcomp.link.protocol.server.ServerOutput()

        self.link.server = Dead()
        self.link.medium.close_transmitter(SERVER)
        self.run(after)
        self.link.start_server(self._new_server())

    def run(self, seconds, until=lambda: False):
        end = self.now() + seconds
        while self.now() < end and not until():
            self.link.step()
            for k, program in list(self._programs.items()):
                if next(program, "ended") == "ended":
                    del self._programs[k]

    def finish(self, seconds=30):
        self.run(seconds, lambda: not self._programs)
        assert not self._programs, {k: self.participants[k].activity() for k in self._programs}
        return [each[-1] for each in self.outcomes.values() if each]
