"""The manual's code runs, and its links lead somewhere."""

import re

import pytest
from helpers import ROOT
from programs import PAGES, check_python, check_session, snippets

pytestmark = pytest.mark.usefixtures("default_ports")


@pytest.mark.parametrize("code", snippets("python"))
def test_python_prints_what_its_comments_say(code, tmp_path):
    check_python(code, tmp_path)


@pytest.mark.parametrize("session", snippets("console"))
def test_commands_print_what_is_shown(session, tmp_path):
    """Blocks marked sh need radios, other hosts or root, and are not run."""
    check_session(session, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            assert anchor in [
                re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
                for title in re.findall(r"^#+ (.*)", path.read_text(), re.M)
            ]


def test_the_architecture_names_files_that_exist():
    folders = "", "harness", "python/client", "python/sumcomp", "python/sumcomp/service"
    for name in re.findall(r"`([\w/]+\.py)`", (ROOT / "docs/architecture.md").read_text()):
        assert any((ROOT / folder / name).exists() for folder in folders), name
