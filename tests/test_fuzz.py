"""Damaged input gives a result or a ValueError, and nothing else.

SUMCOMP_EXAMPLES=100000 ./run test tests/test_fuzz.py --timeout 0 runs each for minutes.
"""

import dataclasses
import io
import json
import shutil
import zlib
from contextlib import suppress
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
from gnuradio.sumcomp.service._gathering import Gathering, Quorum
from gnuradio.sumcomp.service._job import Job, Recipe
from gnuradio.sumcomp.service._messages import Hello, Notice
from gnuradio.sumcomp.service._participant import Participant, Stage
from gnuradio.sumcomp.tables._spool import Spool
from gnuradio.sumcomp.tables._table import TableOptions, open_table
from gnuradio.sumcomp.vectors._values import Values
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st
from service_bench import Service
from test_table_columns import FORMATS
from test_tables import SAME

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
        spool = Spool(
            open_table(folder / "table", TableOptions(header=header, columns=columns)), folder
        )
    except ValueError as error:
        assert type(error) is ValueError and "sequence" not in str(error)  # one of ours
    else:
        readings = np.concatenate(list(spool.readings()))
        assert (
            len(readings) == len(list(spool.labels())) == spool.rows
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
    source = StreamSource(settings, lambda _, oldest, rounds: np.ones(len(rounds) * length, "c8"))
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


@pytest.fixture(scope="module")
def grants():
    """One of each kind that node 0 gets in a round, with the hello that it answers."""
    service, seen = Service(2, job=("mean", 0, 9, None)), {}
    for k in range(2):
        service.start(k, ([k, np.nan, 3.0], {"weight": 1.0 + k}))

    def note():
        if (grant := service.link.nodes[0].grant) and grant.assignment.attachment:
            notice = Notice.unpack(grant.assignment.attachment)
            seen[notice.verdicts[0][1], bool(notice.blocks), bool(notice.chunk)] = grant
        return service.outcomes[0]

    service.run(5, note)
    assert len(seen) >= 5
    return list(seen.values())


@given(st.integers(0, 99), edits, st.booleans())
def test_notices(grants, which, changes, keep_length):
    """A damaged one is refused or obeyed, but never gives another result."""
    participant = Participant(0, lambda: 0.0)
    participant.payload(grants[0])
    ticket = max(Notice.unpack(each.assignment.attachment).verdicts[0][0] for each in grants)
    with mock.patch("secrets.randbits", lambda bits: ticket):
        participant.offer(Values([0, np.nan, 3.0]), 1.0, "0", False)
    grant = grants[which % len(grants)]
    damaged = edited(grant.assignment.attachment, changes, keep_length)
    payload = participant.payload(
        dataclasses.replace(grant, assignment=grant.assignment._replace(attachment=damaged))
    )
    assert payload is None or len(payload.symbols) == grant.assignment.length
    assert participant.activity().isprintable()
    with suppress(ValueError, OSError):
        if participant.stage() is Stage.RECEIVED:
            assert participant.result.sums.read(0, 1 << 20) in grant.assignment.attachment


@given(edits, st.booleans())
def test_hellos(changes, keep_length):
    sound = Hello(7, "round", True, length=6, shape=(2, 3)).pack()
    body = edited(sound[:-4], changes, keep_length)
    with suppress(ValueError):
        hello = Hello.unpack(body + zlib.crc32(body).to_bytes(4, "little"))
        gathering = Gathering(Quorum(1, 1, None))
        gathering.on_hello(0, hello, None, True)
        if gathering.close(0.0):
            recipe = Recipe.of(Job.of("mean", 0, 1, None), hello.length, True, [hello.weight, 1])
            assert np.prod(hello.shape) == recipe.length and hello.name.isprintable()
            assert Recipe.unpack(recipe.job, recipe.pack()) == recipe


@given(st.sampled_from(["sweep-1.0.csv", "sweep-1.1.csv"]), edits, st.integers(1, 2))
def test_sweep_files(folder, sample, changes, antennas):
    path, data = (
        folder / "sweep.csv",
        edited((ROOT / "tests/released" / sample).read_bytes(), changes),
    )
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
