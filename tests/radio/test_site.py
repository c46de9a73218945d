"""The site file."""

import json
import re
from pathlib import Path

import pytest
from gnuradio.sumcomp.radio._site import read_site
from helpers import ROOT, command
from hypothesis import given
from hypothesis import strategies as st

GOOD = """\
# Our lab
nodes = 2
clock = "free"
frequency = 2.45e9
max_tx_gain = 40
keys = "keys"

[server]
antennas = 2
usrp = "serial=S"

[node.0]
usrp = "serial=A"
max_tx_gain = 50.5

[node.1]
usrp = "serial=B"
"""


@pytest.fixture
def site(tmp_path):
    return tmp_path / "lab.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_each_radio_gets_the_common_settings_under_its_own(site, encoding, newline):
    site.write_text(GOOD, encoding, newline=newline)
    found = read_site(site)
    common = {"nodes": 2, "clock": "free", "frequency": 2.45e9, "max_tx_gain": 40}
    common["keys"] = site.parent / "keys"
    assert found.server == common | {"antennas": 2, "usrp": "serial=S"}
    assert found.nodes == {
        0: common | {"usrp": "serial=A", "max_tx_gain": 50.5},
        1: common | {"usrp": "serial=B"},
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("frequency", "frequncy", "line 4: frequncy is no setting; is frequency meant?"),
        (
            "max_tx_gain = 50",
            "max-tx-gain = 50",
            "line 14: node.0.max-tx-gain is no setting; is max",
        ),
        ("2.45e9", "915", "line 4: frequency must be a number from 100000 to 1e+11 Hz"),
        ("2.45e9", '"915e6"', "line 4: frequency must be a number"),
        ("2.45e9", "915 MHz", "line 4: 'frequency = 915 MHz': it is not TOML"),
        ("2.45e9", "nan", "line 4: frequency must be a number"),
        ('"free"', "free", "line 3: 'clock = free': it is not TOML"),
        ('"free"', '"Free"', """line 3: clock must be "shared" or "free", not 'Free'"""),
        ("nodes = 2", "nodes = true", "line 2: nodes must be a whole number"),
        ('"serial=B"', '"serial=B"\nclock = "shared"', "line 18: node.1.clock must be the same"),
        ('"serial=B"', '"serial=B"\nantennas = 2', "line 18: node.1.antennas belongs in the sec"),
        ('"serial=B"', '[\n"serial=B",\n]', "line 17: node.1.usrp must be one line of text"),
        ('"serial=B"', '"serial=B', "line 17: 'usrp = \"serial=B': it is not TOML"),
        ("[node.1]", "[node.2]", "line 16: node.2 is no node's section; those are [node.0] to"),
        ("[node.1]", "[node1]", "line 16: node1 is no section"),
        ("[node.1]", "[node.0]", "line 16: '[node.0]': it is there twice"),
        (
            "antennas = 2",
            "antennas = 2\nantennas = 1",
            "line 10: 'antennas = 1': it is there twice",
        ),
        ('keys = "keys"', 'control = "server:5715"', "line 6: control must be an address"),
    ],
)
def test_a_mistake_is_refused_with_its_key_and_line(site, old, new, message):
    site.write_text(GOOD.replace(old, new))
    with pytest.raises(ValueError, match=re.escape(f"{site}, {message}")):
        read_site(site)


def test_a_file_that_is_no_site_file_is_refused(site):
    cases = {
        b"a\n\xe9": "line 2: it is not UTF-8",
        b" " * 70_000: "larger than",
        b"": "no settings",
    }
    for data, message in cases.items():
        site.write_bytes(data)
        with pytest.raises(ValueError, match=message):
            read_site(site)


@given(st.integers(0, len(GOOD)), st.integers(0, 9), st.text('[]{}=".,\n 1e-#x\\', max_size=6))
def test_any_slip_gives_a_site_or_a_line(tmp_path_factory, at, cut, typed):
    path = tmp_path_factory.getbasetemp() / "slip.toml"
    path.write_text(GOOD[:at] + typed + GOOD[at + cut :])
    try:
        assert set(read_site(path).nodes) <= set(range(64))
    except ValueError as error:
        assert re.match(rf"{re.escape(str(path))}, line \d+: ", str(error))


def test_the_guides_site_files_are_sound(site):
    examples = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/testbed.md").read_text(), re.S)
    assert examples
    for text in examples:
        site.write_text(text)
        assert len(read_site(site).nodes) == 2


def test_a_flag_overrides_the_file(site):
    site.write_text(re.sub("usrp = .*", "", GOOD))
    page = site.with_suffix(".html")
    flags = "--nodes", 3, "--frames", 5, "--json", "--report", page
    assert len(json.loads(command("link", "--site", site, *flags).stdout)["states"]) == 3
    for fact in "2450 MHz", "<td>free<", "Nodes</td><td>3<", "Antennas</td><td>2<":
        assert fact in page.read_text()


@pytest.mark.parametrize(
    "verb",
    [["node"], ["send", Path(__file__)], ["doctor"], ["link", "--role", "node"]],
    ids=lambda verb: verb[0],
)
def test_a_radio_without_a_section_does_not_go_on_an_emulated_air(site, verb):
    site.write_text(GOOD)
    done = command(*verb, "--node", 5, "--site", site, check=False)
    assert done.returncode == 1 and "has no section [node.5]" in done.stderr


def test_a_link_without_a_role_does_not_pass_an_emulated_air_off_as_the_sites_radios(site):
    site.write_text(GOOD)
    done = command("link", "--site", site, check=False)
    assert done.returncode == 1 and "need --role server" in done.stderr and not done.stdout
    assert "--node INDEX" in command("link", "--site", site, "--role", "node", check=False).stderr


def test_serve_needs_its_nodes_from_a_flag_or_the_file(site):
    site.write_text('clock = "free"\n')
    done = command("serve", "--site", site, check=False)
    assert done.returncode == 2 and "required: --nodes" in done.stderr
