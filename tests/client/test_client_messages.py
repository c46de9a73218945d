"""Values that pass through the client's messages give what they give to a VectorNode."""

import ast
import collections
import dataclasses
import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import sumcomp_client
import xarray as xr
from gnuradio import sumcomp
from gnuradio.sumcomp.common import messages as node_messages
from gnuradio.sumcomp.common import wire as node_wire
from gnuradio.sumcomp.service.node.call_queue import CallQueue
from gnuradio.sumcomp.vectors._values import Values
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from sumcomp_client._common import messages, wire
from sumcomp_client._common.entries import EntryResult, GivenValues
from sumcomp_client._connection import _encode_call

from harness.ideal_rounds import reduce


def encoded(values, weight, round, timeout, function):
    return _encode_call(GivenValues(values).read, weight, round, timeout, function)


def carried(buffers, receive):
    ends = socket.socketpair()
    with ends[0], ends[1], ThreadPoolExecutor() as threads:
        sending = threads.submit(wire.send, ends[0], buffers)
        sending.add_done_callback(lambda _: ends[0].shutdown(socket.SHUT_WR))
        try:
            return receive(ends[1], "the test")
        finally:
            ends[1].shutdown(socket.SHUT_RD)


def reduce_through_messages(job, values):
    calls = [encoded(own, 1, None, None, None) for own in values]
    at_nodes = [node_messages.unpack_call(carried(c.buffers, node_wire.receive)) for c in calls]
    results = reduce(job, [each.values for each in at_nodes])
    answers = [carried(wire.encode(node_messages.pack_result(1, r)), wire.receive) for r in results]
    return [
        messages.unpack_result(a, c.arguments.values) for a, c in zip(answers, calls, strict=True)
    ]


def described(values):
    if isinstance(values, dict):
        return type(values), [(key, described(each)) for key, each in values.items()]
    if isinstance(values, list | tuple):
        return type(values), list(map(described, values))
    array = np.asarray(values)
    return type(values), array.dtype, array.shape, repr(array.tolist())


def check_same(job, values):
    for ours, theirs in zip(reduce_through_messages(job, values), reduce(job, values), strict=True):
        assert described(ours.values) == described(theirs.values)
        assert vars(ours) | {"values": 0} == vars(theirs) | {"values": 0}


real_arrays = arrays.arrays(
    arrays.boolean_dtypes() | arrays.integer_dtypes(sizes=(8, 16, 32)) | arrays.floating_dtypes(),
    arrays.array_shapes(min_dims=0, min_side=0),
)
entries = st.one_of(
    real_arrays,
    real_arrays.map(np.transpose),
    real_arrays.map(lambda array: np.ma.masked_where(array > 1, array)),
    st.none() | st.integers(-(2**40), 2**40) | st.floats(-1e9, 1e9),
)
structures = st.recursive(
    entries,
    lambda inner: st.lists(inner, max_size=3)
    | st.tuples(inner, inner)
    | st.dictionaries(st.text(max_size=3) | st.integers(), inner, max_size=3),
    max_leaves=6,
)


@settings(max_examples=60)
@given(structures, st.sampled_from([("sum",), ("mean",), ("soft_max", -5, 5)]))
def test_any_structure(values, job):
    check_same(job, [[values, 1.5], [values, 2.5]])


Point = collections.namedtuple("Point", "x y")
TABLE = pd.DataFrame({"a": [1.0, np.nan, 3.0], "b": [4, 5, 6]}, index=["x", "y", "z"])
CUBE = xr.DataArray(np.arange(6.0).reshape(2, 3), {"u": [2, 1]}, ("u", "v"))


@pytest.mark.parametrize(
    "values",
    [
        [TABLE, TABLE.iloc[::-1, ::-1] * 2],
        [CUBE, CUBE.T.sortby("u")],
        [Point(1, 2.5), Point(3, 4.5)],
        [collections.OrderedDict(b=np.float32(1), a=[1, 2]), {"a": [0.5, 2], "b": np.int8(3)}],
        [[np.full(2, k) for k in range(1500)]] * 2,  # more arrays than one system call takes
    ],
    ids=["pandas", "xarray", "named tuple", "mixed types", "many entries"],
)
def test_labels_and_types(values):
    check_same(("mean",), values)


@pytest.mark.parametrize(
    "bad",
    [
        *({"values": each} for each in ("text", [], [[1], [1, "2"]], np.ones(2, complex))),
        {"values": np.broadcast_to(0, 2**27 + 1)},
        *({"weight": each} for each in (-1, np.nan, "1", None)),
        *({"round": each} for each in ("", "x" * 17, 1.5)),
        *({"timeout": each} for each in (0, "1")),
    ],
    ids=lambda bad: next(iter(bad)),
)
def test_the_same_refusals(bad):
    arguments = {"values": 1, "weight": 1, "round": None, "timeout": None} | bad
    ours = encoded(**arguments, function=None).error
    with pytest.raises(ValueError) as theirs:
        values = arguments.pop("values")
        CallQueue(0, lambda: 0.0).begin(lambda: Values(values), **arguments)
    assert (type(ours).__name__, str(ours)) == (theirs.typename, str(theirs.value))


def test_labels_past_the_limit_are_refused_by_the_client(monkeypatch):
    monkeypatch.setattr(wire, "MAX_HEADER_BYTES", 1000)
    call = encoded(pd.Series(range(500)), 1, "name", None, None)
    sent = messages.unpack_call(carried(call.buffers, wire.receive))
    assert "room for 1,000" in str(call.error) and sent == messages.CallArguments("name")


GOOD_CALL = b"".join(encoded([TABLE, np.ma.masked_equal([1, 2], 1)], 1, 7, 2, None).buffers)


@settings(max_examples=400)
@given(st.integers(0, len(GOOD_CALL) - 1), st.sampled_from(b'09-"[]{},:tfn\xff'), st.booleans())
def test_a_damaged_call_is_read_or_refused_cleanly(position, byte, is_cut):
    data = GOOD_CALL[:position] + bytes([byte]) + (b"" if is_cut else GOOD_CALL[position + 1 :])
    try:
        message = carried([memoryview(data)], node_wire.receive)
        with node_wire.reading("a call"):
            call = node_messages.unpack_call(message)
    except node_wire.WireError:
        return
    assert len(data) == len(GOOD_CALL) and Values(call.values).length == 8


def test_the_two_distributions_agree():
    assert sumcomp_client.__version__ == sumcomp.__version__
    fields = [dataclasses.fields(each.RoundResult) for each in (sumcomp, sumcomp_client)]
    assert [field.name for field in fields[0]] == [field.name for field in fields[1]]


def test_the_client_has_the_syntax_of_python_3_9_and_its_shared_part_stands_alone():
    for path in (ROOT / "python/client").rglob("*.py"):
        tree = ast.parse(path.read_text(), feature_version=(3, 9))
        levels = [node.level for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        assert path.parent.name != "_common" or max(levels, default=0) <= 1, path


def test_a_result_has_only_the_fields_that_a_client_of_1_2_knows():
    result = sumcomp_client.RoundResult(
        [EntryResult(np.ones(1), "float64")], "0", (0, 1), 0, 0.0, smallest_group=2
    )
    message = messages.pack_result(1, result)
    released = "values round nodes clipped error_bound included missing air_time"
    assert list(message.fields["result"]) == released.split()
    assert messages.unpack_result(message, GivenValues(np.ones(1)).read()).smallest_group == 2
