"""Backtests on vintages."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pyro_stgp as stgp
from pyro_stgp import StgpError
from pyro_stgp.cli import main
from pyro_stgp.cube.changes import logs_of, with_logs
from pyro_stgp.cube.contract import last_day
from pyro_stgp.cube.days import to_days
from pyro_stgp.cube.vintages import vintage_dates
from pyro_stgp.evaluation.jobs import Job
from pyro_stgp.evaluation.rounds import Round, rounds_for
from pyro_stgp.simulation.epidemic import as_tables
from pyro_stgp.simulation.reporting import with_late_reports

QUICK = {"epochs": 1, "update_epochs": 1, "inducing_points": 4, "layers": 1, "components": 1}
FLAGS = [f"--set={name}={value}" for name, value in QUICK.items()]
DAY = np.timedelta64(1, "D")


@pytest.fixture(scope="module")
def final():
    return stgp.simulate(30, 18)


@pytest.fixture(scope="module")
def cube(final):
    return with_late_reports(final, silences=0.05)


def table(cube, *weeks, wait=1):
    origins = cube["time"].values[list(weeks)]
    return pd.DataFrame({"origin": origins, "as_of": origins + wait * DAY, "season": "any"})


def test_a_round_keeps_an_unfinished_week_only_right_after_its_origin(final):
    cube = with_late_reports(final, every=1, vintages=30)
    week = int(to_days(cube["time"].values)[15])
    for wait, days in ((1, 0), (4, 3), (8, 0), (11, 0)):
        known = Round(15, week + wait, (1,)).known(cube)
        assert known.sizes["time"] == 16 and last_day(known) == week + days
        assert to_days(vintage_dates(known))[-1] == week + wait
    assert rounds_for(cube, range(16, 17), (0, 1)) == (
        Round(15, week + 1, (1,)),
        Round(16, week + 8, (0,)),
    )


def test_later_vintages_change_no_forecast(cube):
    rounds, log = table(cube, 13, 14), logs_of(cube)["cases"]
    later = np.repeat(log.dates, log.sizes) > to_days(rounds["as_of"].values)[0]
    changed = with_logs(cube, {"cases": replace(log, value=log.value + 40 * later)})
    changed = changed.assign({k: cube[k] + 40 for k in ("cases", "daily_cases", "cases_reports")})
    changed["hotspot"] = 1 - cube["hotspot"]
    one, other = (
        stgp.backtest(c, rounds=rounds, nowcast=2, baselines=["tree"], **QUICK).drop_vars(
            ["cases", "hotspot", "log_probability", "cpu_seconds"]
        )
        for c in (cube, changed)
    )
    first = one["origin"] == rounds["origin"][0]
    xr.testing.assert_identical(one.where(first), other.where(first))
    assert len(one["model"]) == 4
    for model in one["model"].values:
        second = [r[["quantiles", "hotspot_probability"]].sel(model=model) for r in (one, other)]
        assert not second[0].equals(second[1])


def test_a_plain_backtest_is_that_of_each_origins_first_vintage(cube, caplog):
    plain = stgp.backtest(cube, 1, 2, **QUICK).isel(time=0)
    rounds = stgp.backtest(cube, None, 2, rounds=table(cube, 16, 15), **QUICK)
    for name in ("origin", "quantiles", "hotspot_probability", "was_hotspot", "cases"):
        np.testing.assert_array_equal(plain[name], rounds[name].sel(time=plain["time"]))
    then = stgp.as_of(cube, cube["time"].values[16] + DAY)["cases"][-1]
    repeated = plain["mean"].sel(model="last-week", horizon=1)
    np.testing.assert_array_equal(repeated.where(then.notnull()), then)
    assert then.sum() < cube["cases"][16].sum() and "No vintage" not in caplog.text
    assert "in which 1 scored week from" in caplog.text


def test_a_cube_that_was_appended_to_once_is_still_backtested(final, caplog):
    cases, regions, adjacency = as_tables(final)
    early = pd.to_datetime(cases["date"]) <= final["time"].values[-2]
    cube = stgp.prepare(cases[early], regions, adjacency, cumulative=False)
    cube = stgp.append(cube, cases[~early])
    result = stgp.backtest(cube, 3, latent_field=False, **QUICK)
    np.testing.assert_array_equal(result["mean"].sel(model="last-week")[0], cube["cases"][-4:-1])
    assert caplog.text.count("No vintage ends with 2 origins") == 1


def test_the_command_writes_only_what_was_forecast(cube, tmp_path):
    stgp.save_cube(cube, tmp_path / "c.nc")
    table(cube, 12, 16).to_csv(tmp_path / "r.csv", index=False)
    command = ["backtest", str(tmp_path / "c.nc"), "--rounds", str(tmp_path / "r.csv"), *FLAGS]
    assert main([*command, "--horizon=2", "--quantiles=23", "-o", str(tmp_path)]) == 0
    result, rows = stgp.open_backtest(tmp_path), pd.read_csv(tmp_path / "forecasts.csv")
    assert result["origin"].notnull().values.tolist() == [[1, 0, 1, 0], [0, 1, 0, 1]]
    assert len(rows) == 4 * 30 and rows[["q0.01", "q0.15", "alarm"]].notna().all(axis=None)
    assert pd.Timestamp(rows["target_end_date"].max()) > cube["time"].values[-1]
    weeks = pd.read_csv(tmp_path / "scores_by_week.csv").query("model == 'stgp'")
    assert weeks["wis"].notna().tolist() == [True, True, True, False]
    scores = pd.read_csv(tmp_path / "scores.csv").query("model == 'stgp'")
    assert scores["wis"].iloc[1] == pytest.approx(weeks["wis"].iloc[2])
    assert pd.read_csv(tmp_path / "differences.csv")["difference"].notna().all()


def test_until_leaves_out_the_later_rounds(cube, caplog):
    week = cube["time"].values[13]
    result = stgp.backtest(cube, rounds=table(cube, 12, 16), until=week, **QUICK)
    assert result["time"].values.tolist() == [week.item()]
    assert "may still change" not in caplog.text  # later vintages have completed that week
    with pytest.raises(StgpError, match="later --until"):
        stgp.backtest(cube, rounds=table(cube, 16), until=week)


@pytest.mark.parametrize(
    ("rounds", "message"),
    [
        (lambda c: table(c, 12, 13, 12), "line 3: origin .* also on line 1"),
        (lambda c: table(c, 12, wait=-400), "line 1: .* no vintage by as_of"),
        (lambda c: table(c, 12, wait=0), "line 1: .* not yet published"),
        (lambda c: table(c, 12, 13, wait=np.array([20, 1])), "line 2: .* before that of an"),
        (lambda c: table(c, 12, 2), "line 2: .* has 3 weeks to learn from"),
        (lambda c: table(c, 12).assign(origin="2020-01-01"), "line 1: no week .* give a Saturday"),
        (lambda c: table(c, 12).assign(as_of="soon"), "line 1, column 'as_of': 'soon' is not a"),
        (lambda c: table(c, 12).drop(columns="origin"), "no column `origin`"),
        (lambda c: table(c, 12)[:0], "no rows"),
        (lambda c: "absent.csv", "absent.csv"),
    ],
)
def test_bad_rounds_are_refused_before_any_fit(cube, monkeypatch, rounds, message):
    monkeypatch.delattr(Job, "run")
    with pytest.raises(StgpError, match=message):
        stgp.backtest(cube, rounds=rounds(cube))


def test_rounds_and_nowcasts_need_vintages(cube, final):
    for arguments in ({"rounds": table(cube, 12)}, {"weeks": 2, "nowcast": 1}):
        with pytest.raises(StgpError, match="has no vintages"):
            stgp.backtest(final, **arguments)
    for arguments in ({}, {"weeks": 2, "rounds": table(cube, 12)}):
        with pytest.raises(StgpError, match="either --periods"):
            stgp.backtest(cube, **arguments)
    with pytest.raises(StgpError, match="shorter --nowcast"):
        stgp.backtest(cube, 2, nowcast=10**9)
