"""Every example compiles with grcc and runs. Those for USRPs are in test_usrp.py."""

import pytest
from helpers import ROOT
from programs import GUIS, HEADLESS, check_gui, check_headless

EXAMPLES = {path.stem: path for path in (ROOT / "examples").glob("*.grc")}


def test_every_example_is_tested():
    assert {name for name in EXAMPLES if not name.startswith("usrp_")} == {*HEADLESS, *GUIS}


@pytest.mark.parametrize("name", HEADLESS)
def test_headless(name, tmp_path):
    check_headless(EXAMPLES[name], tmp_path)


@pytest.mark.parametrize("name", GUIS)
def test_guis(name, tmp_path):
    check_gui(EXAMPLES[name], tmp_path)
