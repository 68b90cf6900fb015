"""Simulated faults of reporting: medians stay near the truth, and intervals hold it."""

import numpy as np
import pandas as pd
import pytest
import torch

import pyro_stgp as stgp
from pyro_stgp.model.reporting import Revision, SkewedT

WEEKS, VINTAGES = 22, 10
DELAYS = {"none": (), "short": (0.5, 0.9), "blank": (0, 0, 0.5, 0.9)}


def published(seed, shares, fault=None, places=4, weeks=WEEKS, vintages=VINTAGES):
    """The truth, and a cube of its vintages. `fault` may change the list of them."""
    rng = np.random.default_rng(seed)
    final = rng.poisson(rng.uniform(80, 300, places), (weeks, places))
    arrived = rng.multinomial(final, np.diff([0, *shares, 1])).cumsum(-1)
    shown = []
    for last in range(weeks - vintages, weeks):
        ages = (last - np.arange(last + 1)).clip(max=len(shares))
        shown.append(arrived[np.arange(last + 1), :, ages].astype(float))
    if fault:
        fault(shown, rng)
    dates, ids = (
        pd.date_range("2023-01-07", periods=weeks, freq="7D"),
        [f"P{i:02}" for i in range(places)],
    )
    tables = [
        pd.DataFrame(counts, dates[: len(counts)].rename("week_end"), ids)
        .reset_index()
        .melt("week_end", var_name="id", value_name="new_cases")
        .assign(as_of=dates[last] + pd.Timedelta(days=4))
        for last, counts in enumerate(shown, weeks - vintages)
        if counts is not None
    ]
    regions = pd.DataFrame(
        {"id": ids, "lon": np.arange(places) + 9.0, "lat": np.arange(places) % 2}
    )
    return final, stgp.prepare(pd.concat(tables), regions)


def stall(*which, places=slice(None), share=0.0):
    def fault(shown, rng):
        for k in which:
            before = np.vstack([shown[k - 1], np.zeros(shown[k].shape[1])])
            shown[k][:, places] = (before + share * (shown[k] - before)).round()[:, places]

    return fault


def garble(factor):
    def fault(shown, rng):
        shown[rng.integers(-4, -1)][-rng.integers(1, 3), 0] *= factor

    return fault


def skip(shown, rng):
    shown[-rng.integers(2, 4)] = None


FAULTS = {
    "a holiday last week": ("short", stall(-2), "stalled or caught up"),
    "a holiday now": ("short", stall(-1), "few or no reports"),
    "two holidays running": ("short", stall(-2, -1), "few or no reports"),
    "a slow week now": ("short", stall(-1, share=0.4), "few or no reports"),
    "a holiday where nothing is ever late": ("none", stall(-1), "few or no reports"),
    "one place stalls now": ("short", stall(-1, places=0), "in 1 location (P00)"),
    "one place stalled": ("none", stall(-2, places=0), "P00 on"),
    "a number cut short": ("short", garble(0), "P00 on"),
    "a number run on": ("short", garble(100), "P00 on"),
    "a skipped bulletin": ("short", skip, ""),
    "two weeks that start at 0": ("blank", None, "newest 2 weeks"),
}


def assert_sound(fit, final, cube, words):
    made = fit(cube, epochs=2, inducing_points=2).forecast(cube, 1, nowcast=3)
    low, median, high = (
        made["quantiles"].sel(quantile=[0.025, 0.5, 0.975]).transpose("quantile", ...).values
    )
    np.testing.assert_allclose(median, np.tile(final.mean(0), (4, 1)), rtol=0.3)
    assert ((low[:3] <= final[-3:]) & (final[-3:] <= high[:3])).mean() > 0.8
    assert words in made.attrs.get("warnings", "") and not made["alarm"].any()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_named_and_moves_no_nowcast_far(fit, name, seed):
    delay, fault, words = FAULTS[name]
    assert_sound(fit, *published(seed, DELAYS[delay], fault), words)


def test_a_holiday_vintage_that_only_repeats_the_last(fit):
    def repeat(shown, rng):
        shown[-1] = shown[-2]

    final, cube = published(0, DELAYS["short"], repeat)
    assert_sound(fit, final[:-1], cube, "stalled")


@pytest.mark.parametrize("holiday", [-1, -2])
def test_a_holiday_in_daily_counts(fit, holiday):
    rng, days = np.random.default_rng(0), pd.date_range("2023-01-01", periods=126)
    final = rng.poisson(25, (126, 4))
    first = rng.binomial(final, 0.5)
    shown = [np.vstack([final[: end - 7], first[end - 7 : end]]) for end in range(70, 127, 7)]
    shown[holiday] = np.vstack([shown[holiday - 1], np.zeros((7, 4), int)])
    tables = [
        pd.DataFrame(counts, days[: len(counts)].rename("date"), list("abcd"))
        .reset_index()
        .melt("date", var_name="id", value_name="new_cases")
        .assign(as_of=days[len(counts) - 1] + pd.Timedelta(days=1))
        for counts in shown
    ]
    regions = pd.DataFrame({"id": list("abcd"), "lon": [9, 10, 11, 12], "lat": [0, 1, 0, 1]})
    cube = stgp.prepare(pd.concat(tables), regions, rule={"min_cases": 400})
    assert_sound(fit, final.reshape(-1, 7, 4).sum(1), cube, "holiday")


def test_counts_that_grow_for_half_a_year(fit):
    shares = np.linspace(0.15, 1, 26)[:-1]
    assert_sound(fit, *published(0, shares, weeks=45, vintages=13), "more than 16 weeks")


@pytest.mark.parametrize("seed", range(3))
def test_regular_delays_raise_no_warning(fit, seed):
    cube = published(seed, DELAYS["short"])[1]
    assert "warnings" not in fit(cube, epochs=1, inducing_points=2).forecast(cube, nowcast=1).attrs


def test_where_revisions_are_rare_the_median_is_the_report(fit):
    def rarely_late(shown, rng):
        for counts in shown:
            counts[-1] -= (rng.random(counts.shape[1]) < 0.15) * rng.integers(
                5, 20, counts.shape[1]
            )

    final, cube = published(0, (), rarely_late, places=40)
    week = fit(cube, epochs=2).forecast(cube, 0, nowcast=1).sel(horizon=0)
    assert (week["quantiles"].sel(quantile=0.5) == week["reported"]).mean() > 0.9
    assert (week["quantiles"].sel(quantile=0.975) >= final[-1]).mean() > 0.9


def test_a_revision_has_the_quantiles_of_its_cdf_and_a_step_at_no_change():
    revision = Revision(SkewedT(*torch.tensor([4.0, 3.0, 0.3])), torch.tensor(0.0))
    values = torch.tensor([-9.0, -1.0, 0.0, 2.0, 30.0])
    torch.testing.assert_close(revision.icdf(revision.cdf(values)), values, atol=1e-2, rtol=0)
    assert (revision.sample((4000,)) == 0).float().mean().item() == pytest.approx(0.5, abs=0.03)
