"""Entries that are equal on all nodes come back bit for bit, and large ones do not travel."""

import numpy as np
import pandas as pd
import pytest
from gnuradio import sumcomp

from harness.ideal_rounds import IdealRounds

FROZEN = 200_000


def models(rng, nodes=3, frozen=FROZEN):
    same = (rng.normal(size=frozen) * 10 ** rng.uniform(-15, 15, frozen)).astype(np.float32)
    return [{"frozen": same, "trained": rng.normal(size=500)} for _ in range(nodes)]


def count_symbols(link):
    """Returns a list that gets the symbols of each frame."""
    symbols, add = [], link.add
    link.add = lambda grant, bursts: symbols.append(grant.assignment.length) or add(grant, bursts)
    return symbols


@pytest.mark.parametrize("private", [False, True])
@pytest.mark.parametrize("frozen", [1000, FROZEN])
def test_their_mean_is_the_entry_bit_for_bit(private, frozen, rng):
    given, weights = models(rng, frozen=frozen), [10, 37, 0.3]
    odd = {"odd": np.array([-0.0, np.inf, 1e-320]), "huge": np.uint64([2**64 - 1])}
    results = IdealRounds(3, "mean", private=private).round([each | odd for each in given], weights)
    mean = np.average([each["trained"] for each in given], 0, weights)
    for result in results:
        for name, array in (odd | {"frozen": given[0]["frozen"]}).items():
            assert result.values[name].tobytes() == array.tobytes()
            assert not np.shares_memory(result.values[name], array)
        np.testing.assert_allclose(result.values["trained"], mean, atol=2e-4)


@pytest.mark.parametrize("private", [False, True])
def test_large_ones_do_not_travel_and_nor_do_their_gaps(private, rng):
    def symbols_for(values):
        link = IdealRounds(3, "mean", private=private)
        symbols = count_symbols(link)
        assert link.round(values)[0].included
        return sum(symbols)

    trained = [{"trained": rng.normal(size=30_000)} for _ in range(3)]
    frozen = {"frozen": rng.normal(size=2_000_000), "mask": np.full(50, np.nan)}
    assert symbols_for([each | frozen for each in trained]) < 1.1 * symbols_for(trained)


def test_their_sum_is_so_many_times_the_entry(rng):
    same = {
        "real": rng.normal(size=FROZEN),
        "whole": np.int8([100, -3]),
        "wide": np.int64([2**61 + 1]),
    }
    result = IdealRounds(4, "sum").round([same] * 4, [1, 1, 0, 1])[2]
    assert np.array_equal(result.values["real"], 3 * same["real"])
    assert np.abs(result.values["real"] - np.sum([same["real"]] * 3, 0)).max() <= result.error_bound
    assert result.values["whole"].tolist() == [300, -9]
    assert result.values["wide"].tolist() == [3 * 2**61 + 3]


def test_an_infinity_in_one_does_not_widen_its_type():
    result = IdealRounds(2, "sum").round([np.float32([1.5, -np.inf])] * 2)[0]
    assert result.values.dtype == np.float32 and result.values.tolist() == [3, -np.inf]


@pytest.mark.parametrize("node", range(3))
@pytest.mark.parametrize("change", ["one value", "byte order", "mask"])
def test_any_difference_on_any_node_makes_an_entry_travel(node, change):
    base = np.full(FROZEN, np.frombuffer(b"\x3f\x80\x00\x40", "<f4")[0])  # 2.008, or else 1.000
    other = base.view(">f4") if change == "byte order" else base.copy()
    if change != "byte order":
        other[-1] = 3
    entries = [np.ma.masked_array(other, other == 3) if change == "mask" else other] * 3
    entries[node] = other if change == "mask" else base
    mean = np.ma.mean(np.ma.stack(entries), 0, float)
    for result in IdealRounds(3, "mean").round([[each, 1.0] for each in entries]):
        np.testing.assert_allclose(result.values[0], mean, atol=2e-4)


def test_labels_in_another_order_are_compared_by_label(rng):
    table = pd.DataFrame(rng.normal(size=(40, 2)), columns=["a", "b"])
    renamed = table.set_axis(["b", "a"], axis=1)
    link = IdealRounds(2, "mean")
    assert np.array_equal(link.round([table, table[["b", "a"]]])[0].values, table)
    np.testing.assert_allclose(
        link.round([table, renamed])[0].values[:, 0], table.mean(axis=1), atol=2e-4
    )


class TestTheServersOwnResult:
    def result_of(self, values, **options):
        link = IdealRounds(len(values), "mean", **options)
        link.round(values)
        return link.traffic.take_outcome().result()

    def test_it_lacks_large_equal_entries_and_says_so(self, rng, caplog):
        given = models(rng)
        frozen, trained = np.split(self.result_of(given).values, [FROZEN])
        np.testing.assert_allclose(trained, np.mean([m["trained"] for m in given], 0), atol=2e-4)
        assert np.isnan(frozen).all() and "200,000 values" in caplog.text
        assert "whole_results=True" in caplog.text

    @pytest.mark.parametrize("case", ["whole_results", "few values", "one entry", "one node"])
    def test_it_has_them_otherwise(self, case, rng, caplog):
        same = rng.normal(size=60_000 if case == "few values" else FROZEN)
        values = (
            same
            if case == "one entry"
            else [same, np.ones(9000) * 0.5][: 1 + (case != "few values")]
        )
        nodes = 1 if case == "one node" else 2
        result = self.result_of([values] * nodes, whole_results=case == "whole_results")
        assert np.abs(result.values[: len(same)] - same).max() <= result.error_bound < 2e-4
        assert not caplog.text


@pytest.mark.parametrize("private", [False, True])
def test_a_latecomer_needs_its_own_copy_of_what_has_not_travelled(private, rng):
    given = models(rng, nodes=4)
    link = IdealRounds(4, "mean", min_nodes=2, timeout=1, private=private)
    calls = {k: link.begin(k, given[k]) for k in range(2)}
    link.settle(calls, frames=10)
    link.time += 2
    first, _ = link.settle(calls)
    other = given[3] | {"frozen": given[3]["frozen"] + 1}
    late, lacking = link.settle({2: link.begin(2, given[2]), 3: link.begin(3, other)})
    assert not late.included
    assert all(np.array_equal(late.values[name], first.values[name]) for name in first.values)
    assert isinstance(lacking, sumcomp.RoundMissedError) and "values['frozen']" in str(lacking)
