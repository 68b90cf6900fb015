import json
import re
from datetime import date

import numpy as np
import pytest
import shapely

from pyro_stgp import StgpError, __version__, detect, fit, write_report
from pyro_stgp.cli import main
from pyro_stgp.evaluation.results import save_backtest
from pyro_stgp.report import figures, tables
from pyro_stgp.report.attention import leads
from pyro_stgp.report.brief import trust
from pyro_stgp.report.outlook import Outlook
from pyro_stgp.report.page import shown_forecast, write_page
from pyro_stgp.report.payload import payload
from pyro_stgp.report.record import track_record
from pyro_stgp.report.unit import chance
from pyro_stgp.report.unusual import Signals, told_clusters

NONE = np.array([], "M8[ns]")


def contents(path):
    """The page above its scripts, and its data."""
    body, data = re.match(
        r'(.*?)<script id="data"[^>]*>(.*?)</script>', path.read_text("utf-8"), re.S
    ).groups()
    return body, json.loads(data)


def words(html):
    return " ".join(re.sub(r"<[^>]*>", " ", html.rpartition("</style>")[2]).split())


def opening(path):
    """The words above the curve."""
    return words(contents(path)[0].partition("<figure")[0])


def forecasting(made, mean):
    """With narrow intervals around this mean."""
    made = made.sel(horizon=[1, 2]).copy(deep=True)
    made["mean"][:], made["alarm"][:] = mean, 0
    made["quantiles"][:] = (made["mean"] * (0.9 + 0.2 * made["quantile"])).transpose(
        *made["quantiles"].dims
    )
    made["case_samples"][:] = mean * np.linspace(0.9, 1.1, made.sizes["sample"])[:, None]
    return made


@pytest.fixture(scope="module")
def steady(cube):
    steady = cube.drop_dims("day").copy(deep=True)
    steady["cases"][:] = 50
    return steady


@pytest.fixture(scope="module")
def made(model, cube):
    return shown_forecast(model, cube, None)


def test_the_command_dates_the_page_and_says_simulated(files, past, tmp_path, capsys):
    save_backtest(past, tmp_path / "run")
    flags = ["--backtest", str(tmp_path / "run"), "--alarm", "top:5", "--disease", "Flu <A>"]
    assert main(["report", *files, *flags, "-o", str(tmp_path / "r.html")]) == 0
    body, _ = contents(tmp_path / "r.html")
    for text in (
        "Simulated data",
        "Same as last week",
        "Unlike today",
        "Flu &lt;A&gt;",
        "mobility",
    ):
        assert text in body
    assert f"{date.today().year} · pyro-stgp {__version__}" in opening(tmp_path / "r.html")
    assert re.findall("<h2>(.*?\\?)</h2>", body) == [
        "Is anything unusual now?",
        "Where is it heading?",
        "How far can I trust this?",
    ]
    assert "count is unknown" in body and "count is unknown" in capsys.readouterr().err


def test_an_easter_dip_is_incomplete_and_unscored_and_its_rebound_no_growth(
    model, steady, made, past, tmp_path
):
    dipped = steady.copy(deep=True)
    dipped["cases"][-1], dipped["cases"][-1, 0] = 18, 1
    made = forecasting(made, 45)
    made["alarm"][0, :3] = 1
    write_page(model, dipped, made, tmp_path / "r.html", past)
    top, (body, data) = opening(tmp_path / "r.html"), contents(tmp_path / "r.html")
    for text in ("may be incomplete", "523 cases, down from 1,500", "A rebound from a dip"):
        assert text in top
    assert "No place is clearly growing" in top and "all without real growth" in top
    assert "No place calls for it" in top and "Not scored, since it may be incomplete" in body
    assert data["record"]["ends"] == data["past"][-4:-1]
    dipped["hotspot"][:] = 0
    write_page(model, dipped, made, tmp_path / "r.html", past.isel(time=[-1]))
    for text in ("Not checked yet", "too few hotspots to learn from"):
        assert text in opening(tmp_path / "r.html")


def test_each_of_several_incomplete_weeks_is_named(model, cube, past, tmp_path):
    late = model.forecast(cube, 2, nowcast=2, samples=100)
    late["reported"][:2] /= 2
    write_page(model, cube, late, tmp_path / "r.html", past)
    named = re.search('id="left-out">(.*?)<', contents(tmp_path / "r.html")[0])[1]
    assert named.count("the week to") == 2


@pytest.mark.parametrize(("naive", "merit"), [(25.4, "about as good"), (27, "better")])
def test_errors_that_print_alike_are_not_called_better(steady, made, naive, merit):
    first = {"horizon": 1, "periods": 4, "mae": 24.6, "naive": naive, "cover95": 0.95}
    assert merit in trust(Outlook(made, steady), {"horizons": {1: first}})[0]


def test_new_comes_before_continuing_and_signals_before_alarms(steady, made):
    mean = np.full(30, 50.0)
    mean[:5], mean[4] = 80, 200
    made = forecasting(made, mean)
    made["alarm"][:, [0, 1, 9]], made["was_hotspot"][:] = 1, np.arange(30) == 0
    made["hotspot_probability"][:, :2] = [0.9, 0.4]
    outlook = Outlook(made, steady)
    assert outlook.priority(0)[:6].tolist() == [1, 0, 4, 2, 3, 9]  # 9 has an alarm, but is flat
    assert outlook.priority(0, no_skill=True)[0] == 4
    signal = {"everywhere": False, "cases": 50, "expected": 9}
    signal |= {"start": "2021-04-24", "date": "2021-04-24"}
    told = [signal | {"status": s, "places": [i]} for s, i in (("new", 20), ("continuing", 21))]
    found = [(lead.place, lead.kind) for lead in leads(steady, told, outlook)]
    assert found == [(20, "new signal"), (1, "new alarm"), (21, "continuing signal")]
    assert leads(steady, [], outlook, alarms=False)[0][2:4] == ("growing", "50 → 200")

    # However many small clusters are new, the strongest continuing one keeps its place.
    told = [signal | {"status": "new", "places": [i]} for i in range(10, 15)] + told[1:]
    assert [lead.place for lead in leads(steady, told, outlook)] == [10, 11, 21]


def test_a_silence_is_no_fall_of_the_whole(steady, made):
    silent = steady.copy(deep=True)
    silent["cases"][-1, :20] = np.nan
    whole = Outlook(forecasting(made, 50), silent).whole
    assert (whole.reported[0], whole.last[0], whole.estimated[0]) == (500, 1500, True)


def test_a_monthly_page_shows_its_signals_and_never_says_week(outbreaks, tmp_path):
    cube, model = outbreaks
    write_report(model, cube, tmp_path / "r.html")
    top, (body, data) = opening(tmp_path / "r.html"), contents(tmp_path / "r.html")
    new = detect(cube, by="cluster").set_index("status").loc["new"]
    assert f"new signal {new['cases']:,.0f} against {new['expected']:,.0f} expected" in top
    assert "January 2020" in top and top.index("R0001") < top.index("R0011")
    assert not re.search("week|mobility|alarm", words(body.partition('id="warnings"')[0]), re.I)
    assert [data["horizons"][k] for k in data["shown"]] == [1, 2, 3, 4, 6, 9, 12]
    totals = cube["cases"].sum("location").values
    assert data["whole"]["seasons"][0] == {"name": "2019", "values": totals[-24:].tolist()}
    low, high = np.array(data["usual"], float).swapaxes(0, 1)
    inside = (low <= data["cases"]) & (data["cases"] <= high)
    assert 0.9 < inside.mean() < 0.995 and not inside[[1, 11], -1].any()


def test_a_new_disease_has_no_usual_range_but_all_of_its_signals(outbreaks, tmp_path):
    cube = outbreaks[0].isel(time=slice(-20, None))
    signals, outlook = (
        Signals.of(cube),
        Outlook(shown_forecast(outbreaks[1], outbreaks[0], None), cube),
    )
    assert set(signals.clusters["status"]) >= {"new", "continuing"}
    told = told_clusters(signals.clusters, cube)
    assert [cluster["places"][0] for cluster in told] == [1, 11]
    data = payload(outlook, signals, told, [False] * 7)
    assert "usual" not in data and "usual" not in data["whole"]
    assert Signals.of(cube.isel(time=slice(8))) is None


def test_a_rise_everywhere_is_said_to_be_far_above_earlier_years(outbreaks, tmp_path):
    cube, model = outbreaks
    write_report(
        model,
        cube.assign(cases=cube["cases"].where(cube["time"] < cube["time"][-4], 4 * cube["cases"])),
        tmp_path / "r.html",
    )
    assert "and far above earlier years" in opening(tmp_path / "r.html")
    assert "A rise everywhere continuing" in words(contents(tmp_path / "r.html")[0])


def test_signals_that_are_handed_over_are_not_judged_again(outbreaks, tmp_path, monkeypatch):
    cube, model = outbreaks
    signals = Signals.of(cube)
    monkeypatch.setattr("pyro_stgp.signals.watch.Assessment", None)
    write_page(
        model, cube, shown_forecast(model, cube, None), tmp_path / "r.html", None, signals=signals
    )
    assert "1 new signal" in opening(tmp_path / "r.html")


def test_a_cube_in_another_order_keeps_each_places_numbers(model, cube, forecast, tmp_path):
    write_report(model, cube.isel(location=slice(None, None, -1)), tmp_path / "r.html")
    body, data = contents(tmp_path / "r.html")
    expected = forecast["mean"].sel(location=data["ids"]).values.T
    np.testing.assert_allclose(data["places"]["mean"], expected, atol=0.006)
    assert data["cases"][data["ids"].index("R08")][-1] is None
    assert "without a backtest" in body


def test_totals_come_from_joint_draws_and_areas_add_up(made, cube):
    made = made.copy(deep=True)
    together = np.linspace(0, 2, made.sizes["sample"])[:, None]  # all places rise and fall as one
    made["case_samples"][:] = made["mean"].values[:, None] * together
    outlook = Outlook(made, cube)
    several = np.array([len(part) > 1 for part in outlook.members.values()])
    for series, chosen in ((outlook.whole, [0]), (outlook.areas, several)):
        ends = (series.quantiles[[0, -1]] / series.mean)[..., chosen].reshape(2, -1)
        np.testing.assert_allclose(ends.T, [[0.05, 1.95]] * ends.shape[1], rtol=1e-4)
    np.testing.assert_allclose(outlook.areas.mean.sum(1), outlook.whole.mean[:, 0])
    total = tables.all_ahead(outlook, paths=True)
    assert total["high"] == pytest.approx(1.95 * made["mean"].sel(horizon=[1, 2]).sum().item())
    assert tables.all_ahead(outlook, paths=False) is None


def test_when_most_places_are_alarmed_the_largest_rise_leads(steady, made):
    made = forecasting(made, 60 + np.arange(30.0))
    made["alarm"][:], made["was_hotspot"][:] = 1, 0
    assert Outlook(made, steady).priority(0).tolist() == list(range(29, -1, -1))


def test_only_what_bears_on_this_week_is_at_the_top(model, steady, made, tmp_path):
    cube = steady.copy(deep=True).assign_attrs(history="Warning: a.csv: left out Z9; use --recode.")
    cube["cases"][3, 10], cube["cases"][5:, 11] = 900, np.nan
    cube["cases"][-1, 12:15] = [np.nan, 0, 900]
    given = ["No file was written for the hub.", "It is cut short. It was accepted by hand."]
    notes = write_page(
        model, cube, forecasting(made, 50), tmp_path / "r.html", None, warnings=given
    )
    body, names = contents(tmp_path / "r.html")[0], cube["name"].values
    assert words(body.partition('class="notice">')[2].partition("</p>")[0]) == (
        f"No report yet from {names[12]}. The newest data looked faulty, and were let through by "
        f"hand. A sudden 0 may be a late report in {names[13]}. A sudden jump may be an outbreak "
        f"or a backlog in {names[14]}."
    )
    for text in ("--recode", "backlog dumps", "for the hub", names[11]):
        assert text in body.partition('id="warnings"')[2] and text in " ".join(notes)


def test_narrow_intervals_and_alarms_without_skill_say_so(model, cube, made, past, tmp_path):
    def page(backtest):
        write_page(model, cube, made, tmp_path / "r.html", backtest)
        return opening(tmp_path / "r.html"), *contents(tmp_path / "r.html")

    bad = past.copy(deep=True)
    bad["hotspot"][:] = np.arange(30) < 6
    bad["quantiles"][:] = (bad["cases"] + 1).values[None, None, :, None]
    bad["alarm"][:], bad["hotspot_probability"][:] = np.arange(30) % 3 == 0, 0.9
    top, body, data = page(bad)
    assert "Alarms have had no skill; intervals have been too narrow." in top
    assert "held 0% of the time and 8 of 40 alarms came true" in top
    assert data["noSkill"] == [True, False] and "no skill so far" in body
    assert "Not checked: 2 weeks ahead" in body and "alarm" not in top.partition("Look first")[2]

    bad["quantiles"].loc[{"quantile": [0.025, 0.975]}] = np.array([0, 1e9])[:, None]
    bad["alarm"][:] = np.arange(30) < 12
    top, body, data = page(bad)
    assert "Alarms have been too sure." in top and "90% to come true, and 50% did" in body
    assert "too narrow" not in body and not any(data["noSkill"])


def test_the_record_adds_up_and_says_what_has_changed_since(past, cube, forecast, model):
    record = track_record(past, Outlook(forecast, cube), model.config, NONE)
    ours, naive = record["rows"]
    raised, right, hotspots = np.sum(record["chart"]["places"], axis=0)
    assert (right / raised, right / hotspots) == pytest.approx((ours["precision"], ours["recall"]))
    assert naive["new_recall"] == 0 and record["caveats"] == []

    revised, other = cube.copy(deep=True), type(model.config)(delta=0.25)
    revised["cases"][-2, :3] += 1
    caveats = " ".join(track_record(past, Outlook(forecast, revised), other, NONE)["caveats"])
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
            track_record(wrong, Outlook(forecast, cube), model.config, NONE)


def test_broken_and_tiny_outlines_never_turn_inside_out(cube, made):
    cube = cube.copy(deep=True)
    bow_tie, spike = [(0, 0), (1, 1), (1, 0), (0, 2)], [(0, 0), (1, 0), (2, 0), (1, 0), (0, 1)]
    for k, ring in enumerate([bow_tie, spike, np.array([(0, 0), (1, 0), (0, 1)]) * 1e-5]):
        corner = cube["lon"].values[k], cube["lat"].values[k]
        cube["geometry"][k] = shapely.Polygon(np.add(ring, corner)).wkt
    shapes = payload(Outlook(made, cube), None, [], [False] * 2)["map"]["shapes"]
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


def test_late_reports_are_shown_with_their_nowcasts_and_not_scored(late, tmp_path):
    cube, model, past = late
    write_report(model, cube, tmp_path / "r.html", backtest=past)
    body, data = contents(tmp_path / "r.html")
    assert "Reports are still coming in" in opening(tmp_path / "r.html")
    assert "into an unfinished week" in body and "Do not use" not in body
    assert data["past"][-1] not in data["record"]["ends"]
    now, places = shown_forecast(model, cube, None).sel(horizon=0), data["places"]
    late = np.array(places["estimated"], bool)
    np.testing.assert_allclose(np.array(places["last"])[late], now["mean"][late], atol=0.006)
    np.testing.assert_array_equal(np.array(places["reported"], float), now["reported"])
    assert late.mean() > 0.5 and data["whole"]["curve"][-1] > data["whole"]["cases"][-1]


def test_rates_keep_their_unit_and_decimals_and_are_never_added_up(rates, tmp_path):
    cube, model = rates
    write_report(model, cube, tmp_path / "r.html")
    body, data = contents(tmp_path / "r.html")
    text = words(body.partition('id="warnings"')[0])
    assert "rate (percent)" in text and "its average so far" in text
    assert not re.search(r"\bcases\b|100,000|totals of areas|All . weeks", text)
    np.testing.assert_allclose(data["cases"][0], cube["cases"][:, 0], atol=1e-4)
    people = cube["population"].values if (cube["population"] > 0).all() else None
    average = np.average(np.array(data["places"]["mean"])[:, 0], weights=people)
    assert data["whole"]["mean"][0][0] == pytest.approx(average, abs=1e-4)
    ax = figures.case_forecast(cube, model.forecast(cube), "R01")
    assert ax.get_ylabel() == "Weekly rate (percent)" and ax.get_ylim()[1] < 1


def test_untrained_cases_get_a_banner(untrained, model, cube, tmp_path):
    write_report(untrained[0], cube, tmp_path / "r.html")
    assert "Do not use the case forecasts" in contents(tmp_path / "r.html")[0]
    write_report(model, cube, tmp_path / "r.html", backtest=untrained[1])
    assert "its case forecasts were untrained" in contents(tmp_path / "r.html")[0]


def test_a_probability_is_never_rounded_to_certainty():
    assert [chance(p) for p in (0.004, 0.5, 0.996)] == ["<1%", "50%", ">99%"]
