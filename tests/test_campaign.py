"""No wrong sum passes where the link is failing, and the link says truly how it is doing."""

import numpy as np
import pytest
from campaign import ROUTES, hunt, without_pads

#: Seeds of one test, in which each route meets each clock.
BATCH = 2 * len(ROUTES)
QUICK, LONG = range(3), range(3, 144)  # batches; together they have over 2,000 seeds


@pytest.mark.parametrize(
    "batch", [*QUICK, *(pytest.param(each, marks=pytest.mark.long) for each in LONG)]
)
def test_what_comes_out_of_a_storm_is_right(keys, batch, record_property):
    found = [hunt(seed, keys) for seed in range(batch * BATCH, (batch + 1) * BATCH)]
    assert [wrong for each in found for wrong in each.wrong] == []

    totals = {n: sum(getattr(each, n) for each in found) for n in ("blocks", "failed", "compared")}
    record_property("totals", totals)
    assert totals["compared"] > 100_000
    # Over all batches, more than a third fail. One batch is held to less, since it scatters.
    assert totals["failed"] > totals["blocks"] / (3 if batch in QUICK else 5)

    frames = [frame for each in found for frame in each.frames]
    for frame in (each for each in frames if each.trusted):
        assert frame.wrong < 2.5 * frame.by_noise + 0.1 and frame.wrong < 2 * frame.expected + 0.1
    wrong, expected = np.mean([(each.wrong, each.expected) for each in frames], axis=0)
    assert expected == pytest.approx(wrong, abs=0.1)


@pytest.mark.parametrize("route", [each for each in ROUTES if each[0] != "symbols"], ids="-".join)
@pytest.mark.long_but_every(3)
def test_the_campaign_catches_a_check_without_pads(keys, route):
    with without_pads():
        assert any(hunt(seed, keys).wrong for seed in range(ROUTES.index(route), 700, len(ROUTES)))
