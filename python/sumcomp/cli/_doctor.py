"""Check the installation, or with --usrp one radio, and print the fix for each fault.

A radio is tried alone, in under a minute. It transmits only with --transmit.
"""

import argparse
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from ..core._finding import Finding
from ..link.settings import LinkSettings
from ..monitor._page import findings_page, page_at_the_end
from ._common import whole
from ._doctor_install import install_findings, missing_settings
from ._doctor_radio import radio_findings
from ._radio_options import add_usrp_arguments, command_line, set_up_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--env",
        action="store_true",
        help='print only the settings that GRC lacks, for eval "$(sumcomp doctor --env)"',
    )
    add("--report", type=Path, metavar="FILE", help="write the findings as an HTML page too")
    group = add_usrp_arguments(parser)
    add = group.add_argument
    add("--antennas", type=whole(1), default=1, metavar="N", help="receive channels (1)")
    add("--node", type=whole(0), metavar="INDEX", help="whose section of --site (the server's)")
    add(
        "--transmit",
        action="store_true",
        help="send bursts for some seconds: at --tx-gain, or just so loud that it hears them",
    )
    parser.set_defaults(role="server")


def _show(findings: Iterable[Finding], shown: list[Finding]) -> None:
    """Prints each finding as it comes, and adds it to `shown`."""
    for finding in findings:
        print(f"{finding.verdict:5} {finding.topic}: {finding.fact}", flush=True)
        if finding.fix:
            print(f"      fix: {finding.fix}", flush=True)
        shown.append(finding)


def _verdict(findings: list[Finding], has_transmitted: bool) -> str:
    if faults := [finding.topic for finding in findings if finding.is_fault]:
        return f"the radio does not qualify as it is: see {', '.join(faults)}"
    return "the radio qualifies" + ("" if has_transmitted else ", but for its untried transmitter")


def run(options: argparse.Namespace) -> int:
    if options.env:
        print(*missing_settings(), sep="\n")
        return 0
    if options.usrp is None and (options.transmit or options.site or options.node is not None):
        raise ValueError("there is no radio to try; give --usrp, or a usrp in the site file")
    set_up: dict[str, object] = {"Command": command_line()}
    findings: list[Finding] = []
    with page_at_the_end(options.report, set_up, partial(findings_page, findings=findings)):
        if options.usrp is None:
            _show(install_findings(), findings)
        else:
            settings = LinkSettings(
                1, clock=options.clock, sample_rate=options.sample_rate, antennas=options.antennas
            )
            set_up |= set_up_of(options, settings)
            del set_up["Nodes"]  # the doctor tries one radio, however many the testbed has
            _show(radio_findings(settings, options), findings)
            set_up["Verdict"] = _verdict(findings, options.transmit)
            print(set_up["Verdict"])
    return int(any(finding.is_fault for finding in findings))
