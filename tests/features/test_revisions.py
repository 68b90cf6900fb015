import numpy as np
import pandas as pd
import pytest

import pyro_stgp as stgp
from pyro_stgp.features.ladder import Ladder
from pyro_stgp.features.revisions import Triangle

WEEKS = pd.date_range("2021-01-09", periods=24, freq="7D")
IDS = list("abcdef")
REGIONS = pd.DataFrame({"id": IDS, "lon": np.arange(6.0) + 9, "lat": np.arange(6.0) % 2})
FINAL = np.outer(np.arange(24) * 20 + 400, np.arange(1, 7)) * 10


def published(shares, every=1, change=lambda vintage, counts: counts, first=12):
    """A cube whose weeks of each age show those shares of their final counts."""
    tables = []
    for last in range(23, first - 1, -every):
        share = np.r_[shares, np.ones(24)][: last + 1][::-1, None]
        counts = change(last, FINAL[: last + 1] * share).round()
        table = pd.DataFrame(counts, WEEKS[: last + 1].rename("week_end"), IDS).reset_index()
        table = table.melt("week_end", var_name="id", value_name="new_cases")
        tables.append(table.assign(as_of=WEEKS[last] + pd.Timedelta(days=2)))
    return stgp.prepare(pd.concat(tables), REGIONS)


def completed(cube):
    triangle = Triangle.of(cube)
    added = triangle.by_week(Ladder(triangle).outlook().expected[..., 0])
    return cube["cases"].values[::-1][: len(added)] + added


@pytest.mark.parametrize("every", [1, 2, 3])
@pytest.mark.parametrize("shares", [(0.5, 0.8, 0.95), (1.2, 1.1), (0.4, 1.1)])
def test_the_ladder_recovers_steady_delays_and_corrections(shares, every):
    found = completed(published(shares, every))
    np.testing.assert_allclose(found, FINAL[::-1][: len(shares)], rtol=2e-3)


def test_counts_that_are_never_revised_have_no_activity_and_teach_nothing():
    triangle = Triangle.of(published(()))
    assert (
        not any(part.any() for part in Ladder(triangle).outlook())
        and Ladder(triangle).past() is None
    )


@pytest.mark.parametrize("places", [slice(None), slice(5, 6)])
@pytest.mark.parametrize("when", [18, 23])
def test_a_restatement_is_no_delay(places, when):
    def restate(vintage, counts):
        counts[:, places] *= 1.5 if vintage >= when else 1
        return counts

    cube = published((0.5, 0.8), change=restate)
    np.testing.assert_allclose(completed(cube)[:2], restate(23, FINAL * 1.0)[:-3:-1], rtol=2e-3)
    everywhere = [WEEKS[when] + pd.Timedelta(days=2)] if places == slice(None) else []
    assert list(Triangle.of(cube).irregular.restated) == everywhere


def test_a_slow_place_gets_its_own_ladder_and_recent_delays_count_most():
    def slow(vintage, counts):
        counts[-1, 0] *= 0.5
        return counts

    expected = Ladder(Triangle.of(published((0.8,), change=slow))).outlook().expected[0]
    truth = FINAL[-1, 0] * 0.6
    assert abs(expected[0, [0, 2, 3]].sum() - truth) < 0.4 * abs(expected[0, 0] - truth)

    def faster(vintage, counts):
        counts[-1] *= 1.8 if vintage > 19 else 1
        return counts

    expected = Ladder(Triangle.of(published((0.5,), change=faster))).outlook().expected[0]
    np.testing.assert_allclose(expected[:, :2].sum(1), FINAL[-1] * 0.1, rtol=0.1)


def test_one_vintage_makes_no_triangle():
    assert Triangle.of(published((0.5,), first=23)) is None
