"""No wrong sum passes where the link is failing, and the link says truly how it is doing."""

import numpy as np
import pytest
from campaign import ROUTES, hunt, without_pads

#: Each route meets each clock in 14 seeds. The long runs bring the total to 2,002.
QUICK, LONG = range(42), [range(start, start + 140) for start in range(42, 2002, 140)]
CHECKED_ROUTES = [each for each in ROUTES if each[0] != "symbols"]


@pytest.mark.parametrize(
    "seeds", [QUICK, *(pytest.param(each, marks=pytest.mark.long) for each in LONG)], ids=str
)
@pytest.mark.timeout(1200)
def test_what_comes_out_of_a_storm_is_right(keys, seeds, record_property):
    found = [hunt(seed, keys) for seed in seeds]
    assert [wrong for each in found for wrong in each.wrong] == []

    counts = "blocks", "failed", "compared", "never_started"
    totals = {name: sum(getattr(each, name) for each in found) for name in counts}
    record_property("totals", totals)
    assert totals["failed"] > totals["blocks"] / 3 and totals["never_started"] <= len(seeds) / 50
    for route in CHECKED_ROUTES:  # none may pass by giving nothing
        own = found[ROUTES.index(route) :: len(ROUTES)]
        assert sum(each.compared for each in own) > 1000 * len(own), route

    frames = [frame for each in found for frame in each.frames]
    for frame in (each for each in frames if each.trusted):
        assert frame.wrong < 2.5 * frame.by_noise + 0.1 and frame.wrong < 2 * frame.expected + 0.1
    wrong, expected = np.mean([(each.wrong, each.expected) for each in frames], axis=0)
    assert expected == pytest.approx(wrong, abs=0.1)


@pytest.mark.parametrize("route", CHECKED_ROUTES, ids="-".join)
@pytest.mark.long_but_every(3)
def test_the_campaign_catches_a_check_without_pads(keys, route):
    with without_pads():
        assert any(hunt(seed, keys).wrong for seed in range(ROUTES.index(route), 700, len(ROUTES)))
