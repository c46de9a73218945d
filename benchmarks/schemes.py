"""SumComp and its rivals at equal Es/N0, on the mean of 10 values from 1 to 64."""

from typing import Any

from gnuradio import sumcomp
from gnuradio.sumcomp import theory

from ._measure import heading, row, seconds

NODES = 10


def measure(snr_db: float, **settings: Any) -> sumcomp.SweepResult:
    point = sumcomp.SweepPoint(
        function="mean", nodes=NODES, snr_db=snr_db, trials=400_000, **settings
    )
    return next(sumcomp.sweep([point]))


def equal_power() -> None:
    snrs = 0, 10, 20, 25, 40
    heading("NMSE (wrong sums)", "Uses", *(f"{snr} dB" for snr in snrs))
    # Two PAM streams in I and Q are one stream at half the power.
    for name, scheme, modulation, loss_db in [
        ("SumComp QAM 64", "sumcomp", "qam64", 0),
        ("SumComp PAM 64", "sumcomp", "pam64", 0),
        ("PAM 64 on I and Q", "sumcomp", "pam64", 3.0103),
        ("Analog", "analog", "qam64", 0),
        ("Analog on I and Q", "analog_iq", "qam64", 0),
        ("Orthogonal QAM 64", "orthogonal", "qam64", 0),
    ]:
        results = [measure(snr - loss_db, scheme=scheme, modulation=modulation) for snr in snrs]
        cells = [
            f"{r.nmse:.2g}" + f" ({r.error_rate:.2g})" * ("analog" not in scheme) for r in results
        ]
        row(name, f"{results[0].channel_uses / (2 if loss_db else 1):g}", *cells)


def refinements() -> None:
    heading("Es/N0, dB", "MSE of the sum", "Soft receiver", "Best rho", "Its MSE")
    code = sumcomp.qam(64)
    for snr in -10, 0, 10, 20, 25:
        hard, soft = (
            measure(snr, scheme=scheme).mse * NODES**2 for scheme in ("sumcomp", "sumcomp_soft")
        )
        rho = float(theory.best_rho(code, NODES, snr))
        stretched = theory.mse(sumcomp.qam(64, rho=rho), NODES, snr)
        row(snr, f"{hard:.3g}", f"{soft:.3g}", f"{rho:.2f}", f"{stretched:.3g}")


def main() -> None:
    equal_power()
    refinements()
    took = seconds(lambda: sumcomp.ChannelComp("product", range(1, 9), 4))
    print(f"\nChannelComp designs the product of 4 values from 1 to 8 in {took:.1f} s.")
