"""The server of `sumcomp link`, which prints a line for each frame: the time on the host's
monotonic clock, the frame's number, and the share of its sums that are exact."""

import sys
import time

from gnuradio import sumcomp
from gnuradio.sumcomp.blocks._array_block import run_flowgraph
from gnuradio.sumcomp.emulator._trial import Pattern
from gnuradio.sumcomp.radio._options import RadioOptions
from gnuradio.sumcomp.radio._stations import UsrpRadio, server_station


def main(usrp: str, clock: str, control: str) -> None:
    settings = sumcomp.LinkSettings(2, sumcomp.qam(16), clock=clock, resends=0)
    pattern, options = Pattern(settings, 0), RadioOptions(clock, usrp, control=control)

    def on_frame(report: sumcomp.FrameReport) -> None:
        exact = pattern.exact(report) / len(report.payload) if report.trusted else 0
        print(time.monotonic(), report.frame, exact, report.fault, flush=True)

    server = sumcomp.link_server(settings, on_frame=on_frame)
    with server_station(server, UsrpRadio(options), options) as station:
        run_flowgraph(station.top)


if __name__ == "__main__":
    main(*sys.argv[1:])
