import json
import re

import numpy as np
import pytest
import shapely

from pyro_stgp import StgpError, fit, write_report
from pyro_stgp.cli import main
from pyro_stgp.evaluation.results import save_backtest
from pyro_stgp.report import figures, summary, triage
from pyro_stgp.report.cautions import cautions
from pyro_stgp.report.page import shown_forecast
from pyro_stgp.report.payload import payload
from pyro_stgp.report.record import track_record
from pyro_stgp.report.style import day_name


def contents(path):
    """The page above its scripts, and its data."""
    body, data = re.match(
        r'(.*?)<script id="data"[^>]*>(.*?)</script>', path.read_text("utf-8"), re.S
    ).groups()
    return body, json.loads(data)


@pytest.fixture(scope="module")
def made(model, cube):
    return shown_forecast(model, cube, None)


def test_the_command_ranks_the_alarms_and_says_simulated(files, past, forecast, tmp_path):
    save_backtest(past, tmp_path / "run")
    flags = ["--backtest", str(tmp_path / "run"), "--alarm", "top:5"]
    assert main(["report", *files, *flags, "-o", str(tmp_path / "r.html")]) == 0
    body, _ = contents(tmp_path / "r.html")
    likeliest = np.argsort(-forecast["hotspot_probability"].values[0])[:5]
    assert list(map(int, re.findall(r'data-place="(\d+)"', body)))[:5] == likeliest.tolist()
    for text in ("Simulated data", "Same as last week", "Unlike this week", "count is unknown"):
        assert text in body


def test_a_cube_in_another_order_keeps_each_places_numbers(model, cube, forecast, tmp_path):
    write_report(model, cube.isel(location=slice(None, None, -1)), tmp_path / "r.html")
    body, data = contents(tmp_path / "r.html")
    expected = forecast["mean"].sel(location=data["ids"]).values.T
    np.testing.assert_allclose(data["mean"], expected, atol=0.006)
    assert data["cases"][data["ids"].index("R08")][-1] is None
    assert "without a backtest" in body


def test_a_week_without_alarms_lists_the_closest_places(model, cube, tmp_path):
    write_report(model, cube, tmp_path / "r.html", alarm="precision:1")
    body, data = contents(tmp_path / "r.html")
    assert "No alarms" in body and not any(data["alarm"]) and "data-place" in body


def test_rows_tell_new_from_continuing_and_name_what_raises_the_odds(made, cube):
    made = made.copy(deep=True)
    made["alarm"][:], made["was_hotspot"][:], made["drivers"][:] = 0, 0, 0
    made["alarm"][:, :2], made["was_hotspot"][1:3] = 1, 1
    made["drivers"].loc[1, ["own", "neighbours", "field"], "R01"] = [-2, 0.5, 1]
    rows = triage.places(made, cube)[["alarm_kind", "drivers"]].values[:3].tolist()
    assert rows == [["new", "latent field, neighbours"], ["continuing", ""], ["none", ""]]


def test_totals_come_from_joint_draws_and_groups_add_up(made, cube):
    made = made.copy(deep=True)
    together = np.linspace(0, 2, made.sizes["sample"])[:, None]  # all places rise and fall as one
    made["case_samples"][:] = made["mean"].values[:, None] * together
    table = triage.places(made, cube)
    groups, totals = triage.groups(made, cube, table), triage.totals(made, cube, paths=True)
    for row in (*(group for group in groups if group["places"] > 1), *totals):
        ends = np.array([0.05, 1.95]) * row["expected"]
        assert (row["low"], row["high"]) == pytest.approx(ends, rel=1e-4)
    week = next(row for row in totals if row["horizon"] == 1)
    assert sum(group["expected"] for group in groups) == pytest.approx(week["expected"])
    assert totals[-1]["expected"] == pytest.approx(made["mean"].sel(horizon=[1, 2]).sum().item())
    assert triage.totals(made, cube, paths=False)[-1]["horizon"] == 2


def test_when_most_places_are_alarmed_the_largest_rise_leads(model, cube, tmp_path):
    cube = cube.copy(deep=True)
    cube["daily_cases"][-7:, 7] = cube["daily_cases"][-2:, 8] = cube["cases"][-1, 8] = np.nan
    made = shown_forecast(model, cube, None)
    names = {"disease": "Flu <A>", "unit": "admissions"}
    write_report(model, cube, tmp_path / "r.html", alarm="top:20", **names)
    body, _ = contents(tmp_path / "r.html")
    extra = made["mean"].sel(horizon=1) - made["mean"].sel(horizon=0)
    assert (
        list(map(int, re.findall(r'data-place="(\d+)"', body)))
        == np.argsort(-extra.values).tolist()
    )
    assert "Flu &lt;A&gt;: hotspot" in body and "Expected admissions" in body
    notice = body.partition('id="notice"')[2].partition("</div>")[0]
    assert "R08" in notice and body.count('class="silent"') == 1 and "nothing to warn" not in body
    assert f"days have no report in 1 location: {cube['name'].values[8]}" in body


def test_what_the_newest_file_lost_comes_before_older_warnings(model, cube, made):
    history = "Warning: old.csv: a slip.\n\nWarning: /in/new.csv: left out Z9."
    silent, *others = cautions(model, cube.assign_attrs(history=history), made)
    assert "R08" in silent and "new.csv: left out Z9." in others[:2] and "old.csv" in others[-1]


def test_the_record_covers_each_horizon_and_tells_of_narrow_intervals(model, cube, past, tmp_path):
    narrow = past.copy(deep=True)
    narrow["quantiles"][:] = (narrow["cases"] + 1).values[None, None, :, None]
    narrow["alarm"][:], narrow["hotspot_probability"][:] = 1, 0.9
    write_report(model, cube, tmp_path / "r.html", backtest=narrow, alarm="top:3")
    body, _ = contents(tmp_path / "r.html")
    assert "They held 0% (1 week ahead)" in body and "backtest with <code>--horizon 2" in body
    assert "too narrow</span> 0%" in body
    right = f"{past['hotspot'].mean().item():.0%}"
    assert f"it expected 90% to be right, and {right} were, so <strong>it has been too sure" in body
    wide = past.copy(deep=True)
    wide["quantiles"].loc[{"quantile": [0.025, 0.975]}] = np.array([0, 1e9])[:, None]
    write_report(model, cube, tmp_path / "r.html", backtest=wide)
    assert "too narrow" not in contents(tmp_path / "r.html")[0]


def test_the_record_adds_up_and_says_what_has_changed_since(past, cube, forecast, model):
    record = track_record(past, cube, forecast, model.config)
    ours, naive = record["rows"]
    raised, right, hotspots = np.sum(record["chart"]["places"], axis=0)
    assert (right / raised, right / hotspots) == pytest.approx((ours["precision"], ours["recall"]))
    assert naive["new_recall"] == 0 and record["caveats"] == []

    revised, other = cube.copy(deep=True), type(model.config)(delta=0.25)
    revised["cases"][-2, :3] += 1
    caveats = " ".join(track_record(past, revised, forecast, other)["caveats"])
    assert "delta" in caveats and "3 differ" in caveats


def test_a_backtest_of_something_else_is_refused(past, cube, forecast, model):
    for message, wrong in {
        "no forecasts by stgp": past.sel(model=["last-week"]),
        "no horizon 1": past.assign_coords(horizon=[2]),
        "location R01 is only": past.isel(location=slice(1, None)),
        "the cube does not have": past.assign_coords(time=past["time"] + np.timedelta64(7, "D")),
        "expected a backtest": forecast,
    }.items():
        with pytest.raises(StgpError, match=message):
            track_record(wrong, cube, forecast, model.config)


def test_broken_and_tiny_outlines_never_turn_inside_out(cube, made):
    cube = cube.copy(deep=True)
    bow_tie, spike = [(0, 0), (1, 1), (1, 0), (0, 2)], [(0, 0), (1, 0), (2, 0), (1, 0), (0, 1)]
    for k, ring in enumerate([bow_tie, spike, np.array([(0, 0), (1, 0), (0, 1)]) * 1e-5]):
        corner = cube["lon"].values[k], cube["lat"].values[k]
        cube["geometry"][k] = shapely.Polygon(np.add(ring, corner)).wkt
    shapes = payload(made, cube, triage.places(made, cube))["map"]["shapes"]
    assert [len(shape) for shape in shapes[:3]] == [2, 1, 0]
    for polygon in (polygon for shape in shapes for polygon in shape):
        assert not shapely.LinearRing(np.reshape(polygon[0], (-1, 2)).cumsum(0)).is_ccw


def test_the_paper_preset_behind_its_data_is_reported_as_such(cube, tmp_path):
    quick = {"epochs": 1, "inducing_points": 20, "width": 8, "progress": False}
    model = fit(cube, "paper", until=cube["time"].values[-3], **quick)
    write_report(model, cube, tmp_path / "r.html")
    body, data = contents(tmp_path / "r.html")
    assert "2 weeks before the data end" in body and "threshold that did best" in body
    assert np.array(data["drivers"]).any(axis=0).tolist() == [False, False, False, True]


def test_late_reports_are_shown_with_their_nowcasts(late, tmp_path):
    cube, model, past = late
    write_report(model, cube, tmp_path / "r.html", backtest=past)
    body, data = contents(tmp_path / "r.html")
    assert data["nowcast"]["ahead"] == data["weeks"][-4:] and len(data["ahead"]) == 1
    assert "Nowcast, last week" in body and "Each of 2 past weeks" in body
    assert f"data up to {day_name(cube['day'].values[-1])}" in body  # of an unfinished week
    assert "chain-ladder" not in body and "Do not use" not in body
    assert "into an unfinished week" in body and "Nowcast, 1 week earlier" in body
    made = shown_forecast(model, cube, None)
    table, (last, ahead) = triage.places(made, cube), made["mean"].sel(horizon=[0, 1]).values
    late = table["nowcast"].to_numpy()
    np.testing.assert_allclose(table["extra"][late], (ahead - last)[late], atol=1e-3)
    np.testing.assert_array_equal(table["reported"], made["reported"].sel(horizon=0))
    assert late.mean() > 0.5


def test_rates_keep_their_unit_and_decimals_and_are_never_added_up(rates, tmp_path):
    cube, model = rates
    write_report(model, cube, tmp_path / "r.html")
    body, data = contents(tmp_path / "r.html")
    text = re.sub(r"<[^>]*>", " ", body.partition("</style>")[2])
    assert "rate (percent)" in text and "its average so far" in text
    assert not re.search(r"\bcases\b|100,000|All places together|Areas", text)
    np.testing.assert_allclose(data["cases"][0], cube["cases"][:, 0], atol=1e-4)
    assert f"{data['mean'][0][0]:.2f}"[:-1] in text and 0 < data["bands"][0][0][3] < 1
    ax = figures.case_forecast(cube, model.forecast(cube), "R01")
    assert ax.get_ylabel() == "Weekly rate (percent)" and ax.get_ylim()[1] < 1


def test_untrained_cases_get_a_banner(untrained, model, cube, tmp_path):
    write_report(untrained[0], cube, tmp_path / "r.html")
    assert "Do not use the case forecasts" in contents(tmp_path / "r.html")[0]
    write_report(model, cube, tmp_path / "r.html", backtest=untrained[1])
    assert "its case forecasts were untrained" in contents(tmp_path / "r.html")[0]


def test_a_probability_is_never_rounded_to_certainty():
    assert [summary.chance(p) for p in (0.004, 0.5, 0.996)] == ["<1%", "50%", ">99%"]
