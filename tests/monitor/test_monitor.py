"""The views of a running link."""

import html
import os
import pty
import re
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp.monitor._figures import FrameFigures, LinkFigures, RecentFrames
from gnuradio.sumcomp.monitor._page import History
from helpers import command, refusal


def test_the_figures_are_over_the_last_second():
    recent = RecentFrames()
    for n in range(300):
        lost = n < 150 or n % 10 == 0
        recent.add(FrameFigures(n / 100, 1000, 0 if lost else 1000, 20, 1e-4, "x" * lost, ""))
    found = recent.figures()
    assert found.sums_per_second == pytest.approx(90_000, rel=0.02)
    assert (found.lost, found.snr_db) == pytest.approx((0.1, 20), abs=0.01)
    assert str(recent.figures(now=10)) == "no sums at present"


def test_a_terminal_gets_a_table_and_a_pipe_gets_none():
    ours, theirs = pty.openpty()
    arguments = [sys.executable, "-m", "gnuradio.sumcomp", "link", "--frames", "150"]
    env = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(arguments, stderr=theirs, stdout=subprocess.DEVNULL, env=env):
        os.close(theirs)
        shown = b""
        while not re.search(rb"sums/s.*lost.*error rate", shown):
            shown += os.read(ours, 4096)
    os.close(ours)
    assert re.search(rb"node +state +level, dB +sends, dBFS +offset, Hz +delay +late", shown)
    assert re.search(rb"3 +active( +-?[\d.]+){5} +in the sum", shown)
    assert command("link", "--frames", 3).stderr == ""


def test_the_page_is_bounded_and_keeps_text_as_text():
    history, tags = History(), []
    for n in range(20_000):
        status = [sumcomp.NodeStatus(0, "active", "<script>", np.sin(n), late=n)]
        history.add(n / 10, status, LinkFigures(n, 0, 20, 0, f"<b>{n}"), 0.01)
    page = history.page({"Command": "<img src=x>"})
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append(tag)
    parser.feed(page)
    assert len(page) < 150_000 and not {"script", "img"} & set(tags) and "1999.9 s" in page
    for event in "&lt;b&gt;0<", "19,401 events are left out", "&lt;b&gt;19999<":
        assert event in page


def test_the_page_plots_no_power_for_a_node_that_is_not_in_the_sum():
    history = History()
    for n, (state, power) in enumerate([("aligning", 35.5), ("active", -13.5)]):
        status = [sumcomp.NodeStatus(0, state, "", power_dbfs=power)]
        history.add(n, status, LinkFigures(n, 0, 20, 0, ""), 0.01)
    assert ">-13.5</text>" in history.page({}) and "35.5<" not in history.page({})


def test_a_page_that_cannot_be_written_is_refused_before_the_run(tmp_path):
    assert "No such file" in refusal("link", "--frames", 10**9, "--report", tmp_path / "no/page")


def test_the_page_has_the_consoles_totals_and_a_pass_mark_sets_the_status(tmp_path):
    page, run = tmp_path / "run.html", ("link", "--frames", 5, "--pass-mark", 90)
    done = command(*run, "--snr-db", 8, "--report", page, check=False)
    assert done.returncode == 1 and "below the pass mark of 90%" in done.stderr
    assert (
        done.stdout.startswith("exact sums: ") and html.escape(done.stdout[:-1]) in page.read_text()
    )
    assert "exact sums: " in command(*run, "--snr-db", 25).stdout
