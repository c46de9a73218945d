"""The `sumcomp` command on a host that now and then holds a burst up on its way to the radio, until
it is a millisecond late. Its first argument is the number of bursts in the sum from one hitch to
the next. It prints the time of each hitch, on the host's monotonic clock."""

import itertools
import sys
import time
from typing import Any

from gnuradio.sumcomp import cli
from gnuradio.sumcomp.link.blocks import tags
from gnuradio.sumcomp.link.blocks.node import NodeBlock
from gnuradio.sumcomp.link.timeline import Burst

_LATE_BY = 0.001  # seconds


def main(every: int, arguments: list[str]) -> int:
    put_burst, attach_radio, count = tags.put_burst, NodeBlock.attach_radio, itertools.count(1)

    def attach_and_hitch(block: NodeBlock, clock: Any, *rest: Any) -> None:
        def put_late(outbox: Any, burst: Burst, rate: float) -> None:
            grant = block.node.grant
            if grant and grant.assignment.length and next(count) % every == 0:
                time.sleep(max((burst.time - clock.now()) / rate + _LATE_BY, 0))
                print(time.monotonic(), flush=True)
            put_burst(outbox, burst, rate)

        tags.put_burst = put_late
        attach_radio(block, clock, *rest)

    NodeBlock.attach_radio = attach_and_hitch
    return cli.main(arguments)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), sys.argv[2:]))
