import argparse
import os
import platform
import re
from importlib import import_module
from pathlib import Path

PARTS = {
    "speed": "blocks, kernels, sweeps and the link, each beside its peer (the default)",
    "scaling": "time and memory against nodes, rows, vector length and frames",
    "schemes": "SumComp against its rivals; the soft receiver; the best rho",
    "coding": "what error correction gains; redraws docs/images/rates.png",
    "link": "exact sums over the emulated link",
    "air_time": "exact sums for each sample, up to 64 nodes and with long leads; antennas",
    "rounds": "the air time of a round with a range, with found ones, and in the default precision",
    "sensing": "the air time of a maximum and a median; the delay of live readings",
    "turns": "a round beside taking turns, up to 64 nodes; redraws docs/images/turns.png",
    "keys": "what keys and private sums add to the time of a round",
    "wifi": "the round of a ResNet-18 at 1 and 20 MS/s, beside taking turns and Wi-Fi",
    "wide": "rounds at 20 MS/s and the decoder, beside release 1.2; it wants an idle machine",
    "processor": "the processor time of a round on the emulated air, beside release 1.1",
    "client": "a round through `sumcomp node` beside VectorNode; it wants an idle machine",
    "simulator": "a call of the Simulator beside a simulation in NumPy",
    "models": "the air time of large models, with frozen layers and with compression",
    "compression": "accuracy against air time for ModelAverager; redraws its picture",
    "limits": "where the link gives out; redraws docs/images/limits.png",
    "usrp": "the link in real time on virtual USRPs; it wants an idle machine",
    "spectrum": "what the radios send; redraws docs/images/spectrum.png",
    "first_sums": "serve and send on virtual USRPs, from a cold start",
    "stalls": "how soon the link on virtual USRPs is back after a host has stood still",
    "soak": "half an hour of rounds while processes are killed and paused, with each clock",
}


def processor() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return name[1] if name else platform.machine()


def main() -> None:
    parser = argparse.ArgumentParser(
        "./run bench",
        epilog="\n".join(f"{name:12}{about}" for name, about in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("part", nargs="?", choices=PARTS, default="speed")
    part = parser.parse_args().part

    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads
    from gnuradio import gr
    from gnuradio.sumcomp import _native

    print(
        f"{processor()}, {os.cpu_count()} cores, {_native.vector_path()}, GNU Radio {gr.version()}"
    )
    import_module(f"benchmarks.{part}").main()


main()
