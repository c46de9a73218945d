"""Damaged input gives a result or a ValueError, and nothing else.

SUMCOMP_EXAMPLES=100000 ./run test tests/product/test_fuzz.py --timeout 0 runs each for minutes.
"""

import io
import itertools
import json
import shutil
import zlib
from contextlib import suppress
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from gnuradio import sumcomp
from gnuradio.sumcomp.cli._sweep_file import resume
from gnuradio.sumcomp.emulator._link import StreamLink
from gnuradio.sumcomp.link.io.sigmf import Recorder
from gnuradio.sumcomp.link.protocol import wire
from gnuradio.sumcomp.link.protocol.node import Node
from gnuradio.sumcomp.link.protocol.stream import StreamSource
from gnuradio.sumcomp.service.messages.hello import Hello
from gnuradio.sumcomp.tables._options import Doubt, TableOptions
from gnuradio.sumcomp.tables._table import Table
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st
from table_tools import FORMATS, SAME

from harness.ideal_rounds import IdealRounds

pytestmark = [pytest.mark.native, pytest.mark.filterwarnings("ignore")]

PIECES = [
    b",",
    b";",
    b"\t",
    b" ",
    b"\n",
    b'"',
    b"#",
    b"-",
    b".",
    b"1",
    b"e999",
    b"NA",
    b"\xff",
    b"\0",
    b"date",
    b"9" * 20,
]
edits = st.lists(
    st.tuples(
        st.integers(0, 10**4), st.integers(0, 8), st.sampled_from(PIECES) | st.binary(max_size=8)
    ),
    max_size=6,
)


def edited(data, changes, keep_length=False):
    for position, cut, piece in changes:
        position %= len(data) + 1
        data = data[:position] + piece + data[position + (len(piece) if keep_length else cut) :]
    return data


def npy():
    file = io.BytesIO()
    np.save(file, np.eye(3))
    return file.getvalue()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@given(
    st.sampled_from(
        [
            b"",
            b"1 2\n3 4\n",
            npy(),
            *FORMATS.values(),
            *(each if isinstance(each, bytes) else each.encode() for each in SAME.values()),
        ]
    ),
    edits,
    st.sampled_from([None, True, False]),
    st.sampled_from([None, ["1"], ["north"]]),
)
def test_tables(folder, sample, changes, header, columns):
    (folder / "table").write_bytes(edited(sample, changes))
    try:
        table = Table(folder / "table", TableOptions(header=header, columns=columns), folder)
    except ValueError as error:
        assert type(error) in (ValueError, Doubt) and "sequence" not in str(error)  # one of ours
    else:
        readings = np.concatenate(list(table.readings()))
        assert (
            len(readings) == len(list(table.labels())) == table.rows
            and not np.isinf(readings).any()
        )


@pytest.fixture(scope="module")
def link(folder):
    settings = sumcomp.LinkSettings(
        2, words=sumcomp.WordFormat(sumcomp.qam(4), 8, block_words=20), payload_symbols=2
    )
    emulated = StreamLink(
        settings,
        sumcomp.Air(settings, 20),
        lambda k, rounds: settings.words.encode([k] * 20 * len(rounds), first_block=rounds.start),
        record=Recorder(folder / "run", settings).add,
    )
    while not emulated.step().segments:
        pass
    meta = json.loads((folder / "run.sigmf-meta").read_text())
    meta["captures"] = meta["captures"][-1:]
    return settings, wire.pack(emulated.nodes[0].grant), json.dumps(meta)


@given(edits, st.booleans())
def test_grants(link, changes, keep_length):
    settings, grant, _ = link
    body = edited(grant[:-4], changes, keep_length)
    length = settings.words.block_symbols
    source = StreamSource(
        settings, 1, lambda _, oldest, rounds: np.ones(len(rounds) * length, "c8")
    )
    node = Node(settings, 1, source)
    burst = node.on_grant(
        body + zlib.crc32(body).to_bytes(4, "little")
    )  # so that it gets past the checksum
    assert (
        node.refused
        if burst is None
        else np.abs(burst.samples.view(np.float32)).max() <= settings.peak
    )


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=4,
)


def places(tree):
    for key in tree if isinstance(tree, dict) else range(len(tree)):
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from places(tree[key])


def replay(folder, meta):
    (folder / "run.sigmf-meta").write_bytes(meta)
    with suppress(ValueError):
        recording = sumcomp.Recording(folder / "run")
        assert len(list(recording)) == len(recording)


@given(st.lists(st.tuples(st.integers(0, 999), values), max_size=2), edits | st.just([]))
def test_recordings(folder, link, swaps, changes):
    meta = json.loads(link[2])
    for index, value in swaps:
        spots = list(places(meta))
        tree, key = spots[index % len(spots)]
        tree[key] = value
    replay(folder, edited(json.dumps(meta).encode(), changes))


@pytest.mark.parametrize("value", [None, False, 0, -1, 1e308, 2**64, "", "x", [], {}])
def test_each_field_of_a_recording(folder, link, value):
    meta = json.loads(link[2])
    for tree, key in list(places(meta)):
        kept, tree[key] = tree[key], value
        replay(folder, json.dumps(meta).encode())
        tree[key] = kept


def round_with_gaps():
    link = IdealRounds(2, "mean")
    values = [{"w": [1.5, np.nan], "n": 4}, {"w": [2.5, 3.0], "n": 6}]
    return link, {k: link.begin(k, values[k], weight=1 + 2 * k) for k in range(2)}


@given(st.integers(0, 9), edits, st.booleans())
def test_notices(frame, changes, keep_length):
    """A damaged one is refused or obeyed, but never gives another result."""
    link, calls = round_with_gaps()
    payload, frames = link.queues[0].payload, itertools.count()

    def with_damage(grant):
        if next(frames) == frame:
            damaged = edited(grant.assignment.attachment, changes, keep_length)
            grant = replace(grant, assignment=grant.assignment._replace(attachment=damaged))
        return payload(grant)

    link.queues[0].payload = with_damage
    for outcome in link.settle(calls, frames=40):
        if isinstance(outcome, sumcomp.RoundResult):
            assert outcome.values == {"w": [2.25, 3.0], "n": 6}
        else:
            assert str(outcome).isprintable()


@given(st.integers(0, 9), edits, st.booleans())
def test_hellos(frame, changes, keep_length):
    """One that is damaged, with a checksum to match, does not stop the server."""
    link, calls = round_with_gaps()
    unpack, hellos = Hello.unpack, itertools.count()

    def with_damage(data):
        if next(hellos) == frame:
            data = edited(data, changes, keep_length)
        return unpack(data)

    with mock.patch.object(Hello, "unpack", with_damage):
        outcomes = link.settle(calls, frames=40)
    assert link.traffic.activity().isprintable()
    assert all(str(each).isprintable() for each in outcomes if isinstance(each, Exception))


@given(st.sampled_from(["sweep-1.0.csv", "sweep-1.1.csv"]), edits, st.integers(1, 2))
def test_sweep_files(folder, sample, changes, antennas):
    path = folder / "sweep.csv"
    data = edited((ROOT / "tests/released" / sample).read_bytes(), changes)
    path.write_bytes(data)
    points = [sumcomp.SweepPoint(antennas=antennas)]
    try:
        first = resume(path, points)
    except ValueError:
        assert path.read_bytes() == data
    else:
        assert resume(path, points) == first


@given(
    st.sampled_from(["link-1.0", "link-free-1.0", "link-1.1"]), st.integers(0, 999), values, edits
)
def test_released_recordings(folder, name, index, value, changes):
    (folder / "old").mkdir(exist_ok=True)
    shutil.copy(ROOT / f"tests/released/{name}.sigmf-data", folder / "old/run.sigmf-data")
    meta = json.loads((ROOT / f"tests/released/{name}.sigmf-meta").read_text())
    spots = list(places(meta))
    tree, key = spots[index % len(spots)]
    tree[key] = value
    replay(folder / "old", edited(json.dumps(meta).encode(), changes[:1]))
