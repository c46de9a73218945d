"""The manual's code runs, and its links lead somewhere."""

import os
import re
import subprocess
import sys

import pytest
from helpers import ROOT

pytestmark = pytest.mark.usefixtures("default_ports")

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(language, pages=PAGES):
    return [
        pytest.param(code, id=f"{page.stem}-{i}")
        for page in pages
        for i, code in enumerate(re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S))
    ]


@pytest.mark.parametrize("code", snippets("python"))
def test_python_prints_what_its_comments_say(code, tmp_path):
    check_python(code, tmp_path)


def check_python(code, tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path, timeout=200
    )
    assert done.returncode == 0, done.stderr
    promised = re.findall(r"^ *print\(.*\)  # (.*)$", code, re.M)
    assert promised and set(promised) <= set(done.stdout.splitlines()), done.stdout


@pytest.mark.parametrize("session", snippets("console"))
def test_commands_print_what_is_shown(session, tmp_path):
    """Blocks marked sh need radios, other hosts or root, and are not run."""
    check_session(session, tmp_path)


def check_session(session, tmp_path):
    lines = session.splitlines()
    script = f'set -e; sumcomp() {{ "{sys.executable}" -m gnuradio.sumcomp "$@"; }}\n' + "\n".join(
        line[2:] for line in lines if line.startswith("$ ")
    )
    done = subprocess.run(
        ["bash", "-c", script],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        cwd=tmp_path,
        env=os.environ,
        timeout=200,
    )
    assert done.returncode == 0, done.stdout
    assert {line for line in lines if not line.startswith(("$ ", "..."))} <= set(
        done.stdout.splitlines()
    ), done.stdout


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
