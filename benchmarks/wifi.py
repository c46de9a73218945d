"""The round of a ResNet-18, beside taking turns and beside Wi-Fi's published rates."""

from concurrent.futures import ProcessPoolExecutor

from harness.taking_turns import round_beside_turns

from ._measure import heading, row

LENGTH, BITS = 11_689_512, 16
#: For each sample rate, the top rate of one spatial stream in a channel so wide, in bits a second:
#: of IEEE 802.11ah in 1 MHz, and of 802.11ax in 20 MHz.
WIFI = {1e6: 4.44e6, 20e6: 143.4e6}
LAB = {"preset": "lab", "echoes": "indoor"}


def main() -> None:
    """Wi-Fi is charged for each node's values and for one broadcast, and for nothing else."""
    heading("MS/s", "K", "Round, s", "Taking turns, s", "Wi-Fi at its top rate, s")
    with ProcessPoolExecutor() as pool:
        runs = {
            (rate, nodes): pool.submit(round_beside_turns, "shared", nodes, LAB, 0, LENGTH, rate)
            for rate in WIFI
            for nodes in (4, 16)
        }
        for (rate, nodes), run in runs.items():
            times = run.result().round, run.result().turns, (nodes + 1) * LENGTH * BITS / WIFI[rate]
            row(f"{rate / 1e6:g}", nodes, *(f"{each:.1f}" for each in times))
