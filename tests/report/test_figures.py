import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pyro.contrib.gp.kernels import Matern32
from sklearn.calibration import calibration_curve
from sklearn.metrics import average_precision_score

import pyro_stgp as stgp
from pyro_stgp import StgpError
from pyro_stgp.report import figures
from pyro_stgp.report.atlas import Atlas


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def kernel(model, cube):
    return model.kernel(cube, around="R03")


def labelled(ax, start):
    return next(
        h for h, text in zip(*ax.get_legend_handles_labels(), strict=True) if text.startswith(start)
    )


def shades(ax):
    return np.sort(np.concatenate([c.get_array().filled(np.nan) for c in ax.collections[:2]]))


def test_figures_of_months_say_month_and_draw_each_at_its_own_tick(outbreaks):
    cube, model = outbreaks
    ax = figures.case_forecast(cube, model.forecast(cube, 3), "R0001")
    assert ax.get_ylabel() == "New cases in the month"
    drawn = np.datetime_as_string(labelled(ax, "Expected").get_xdata(), "D").tolist()
    assert drawn == ["2020-02-01", "2020-03-01", "2020-04-01"]
    ax = figures.interval_map(cube, model.forecast(cube, 3), horizon=3)
    assert ax.get_title("left") == "April 2020, 3 months ahead"


def test_every_figure_draws_on_given_axes_and_says_simulated(
    cube, forecast, past, kernel, late, tmp_path
):
    past = past.assign_attrs(title=cube.attrs["title"])
    arguments = {
        "case_history": (cube, "R03"),
        "case_forecast": (cube, forecast, "R03"),
        "probability_history": (cube, past, "Écluse"),
        "hotspot_map": (cube,),
        "covariate_map": (cube, "mobility"),
        "probability_map": (cube, past),
        "interval_map": (cube, forecast),
        "focus_map": (cube, kernel),
        "component_map": (cube, kernel, 2),
        "influence_map": (cube, kernel, "R03"),
        "precision_recall": (past,),
        "reliability": (past,),
        "case_nowcast": (late[0], late[2], "R03"),
        "delay_curves": (late[0],),
    }
    assert {*arguments, "save", "cluster"} == set(figures.__all__)
    figure, axes = plt.subplots(2, 7)
    for (name, given), ax in zip(arguments.items(), axes.flat, strict=True):
        assert getattr(figures, name)(*given, ax=ax) is ax
        assert ax.get_title("left").endswith("(simulated data)")
    figures.save(figure, tmp_path / "all.svg")
    assert "&lt;b&gt;Bold&lt;/b&gt; &amp; $5$" in (tmp_path / "all.svg").read_text()


@pytest.mark.parametrize("dropped", [[], ["geometry"]])
def test_maps_shade_the_chosen_week_with_or_without_outlines(cube, forecast, dropped):
    cube, second = cube.drop_vars(dropped), forecast.sel(horizon=2)
    ax = figures.probability_map(cube, forecast, second["target_end_date"].values)
    np.testing.assert_array_equal(shades(ax), np.sort(second["hotspot_probability"]))
    alarms = Atlas(cube).points[second["alarm"].values == 1]
    np.testing.assert_array_equal(labelled(ax, "Alarm").get_offsets(), alarms)
    width = second["quantiles"].sel(quantile=0.975) - second["quantiles"].sel(quantile=0.025)
    for ax in figures.interval_map(cube, forecast, horizon=2), figures.interval_map(cube, second):
        np.testing.assert_array_equal(shades(ax), np.sort(width))


def test_a_subset_of_the_cube_in_another_order_is_a_map_of_that_subset(cube, forecast):
    some = ["R20", "R09", "R02"]
    ax = figures.probability_map(cube.sel(location=some), forecast)
    expected = forecast["hotspot_probability"].sel(horizon=1, location=some)
    np.testing.assert_array_equal(ax.collections[0].get_array(), expected)


def test_unknown_rates_are_shown_as_unknown(cube):
    ax = figures.hotspot_map(cube)
    assert np.isnan(shades(ax)).sum() == 2  # one has no people, and one no report
    assert "No data" in ax.get_legend_handles_labels()[1]


def test_series_show_the_place_and_the_model_asked_for(cube, past):
    place = cube["hotspot"].sum("time").idxmax().item()
    seen = cube.sel(location=place)
    marks = labelled(figures.case_history(cube, place), "Hotspot")
    np.testing.assert_array_equal(marks.get_ydata(), seen["cases"][seen["hotspot"] == 1])
    for given, name in (past, "stgp"), (past.sel(model="last-week"), "last-week"):
        line = labelled(figures.case_forecast(cube, given, place), "Expected")
        expected = past["mean"].sel(model=name, horizon=1, location=place)
        np.testing.assert_array_equal(line.get_ydata(), expected)


def test_weeks_without_a_round_are_gaps_and_the_default_is_a_forecast(late):
    cube, _, past = late
    line = labelled(figures.case_forecast(cube, past, "R03"), "Expected, 1 week ahead")
    assert np.isnan(line.get_ydata()).tolist() == [False, False, True, False]
    ax = figures.probability_map(cube, past)  # of a week that has no labels yet
    assert labelled(ax, "Alarm") and "1 week ahead" in ax.get_title("left")
    assert "nowcast 1 week later" in figures.interval_map(cube, past, horizon=-1).get_title("left")
    names = figures.reliability(past, horizon=0).get_legend_handles_labels()[1]
    assert names[1:] == ["stgp", "last-week"]
    with pytest.raises(StgpError, match="no forecast at horizon 1"):
        figures.interval_map(cube, past.sel(model="chain-ladder"))


def test_nowcasts_are_drawn_beside_what_had_been_reported(late, forecast):
    cube, model, past = late
    place = cube["cases"][-4:].sum("time", skipna=False).idxmax().item()
    made = model.forecast(cube, 1, nowcast=3)
    ax, shown = (
        figures.case_nowcast(cube, made, place),
        made.sel(location=place).isel(horizon=slice(3)),
    )
    np.testing.assert_array_equal(labelled(ax, "Median").get_ydata(), shown["quantiles"][:, 3])
    np.testing.assert_array_equal(
        labelled(ax, "Reported so far").get_ydata()[-3:], shown["reported"]
    )
    then = labelled(figures.case_nowcast(cube, past, place), "Reported at the time").get_ydata()
    np.testing.assert_array_equal(then, past["reported"].sel(horizon=0, location=place)[1:-1])
    with pytest.raises(StgpError, match="with nowcast=N"):
        figures.case_nowcast(cube, forecast, place)


def test_a_figure_of_untrained_cases_says_so(cube, forecast, untrained):
    model, past = untrained
    for predictions, warned in (
        (model.forecast(cube), True),
        (past, True),
        (past.sel(model="last-week"), False),
        (forecast, False),
    ):
        for ax in (
            figures.interval_map(cube, predictions),
            figures.case_forecast(cube, predictions, "R03"),
        ):
            assert ("Untrained" in ax.get_title("left")) == warned


def test_a_covariate_of_place_or_of_time_alone_is_mapped(cube):
    cube = cube.assign(height=("location", np.arange(30.0)), rain=("time", np.arange(16.0)))
    np.testing.assert_array_equal(shades(figures.covariate_map(cube, "height")), np.arange(30))
    assert (shades(figures.covariate_map(cube, "rain", cube["time"].values[3])) == 3).all()


def test_a_kernel_of_the_users_own_is_drawn_reported_and_diagnosed(cube, tmp_path):
    model = stgp.fit(cube, kernel=Matern32(2), horizons=[1], epochs=1, inducing_points=8)
    kernel = model.kernel(cube, around="R03")
    assert shades(figures.influence_map(cube, kernel, "R03")).max() == pytest.approx(1)
    with pytest.raises(StgpError, match="use influence_map"):
        figures.focus_map(cube, kernel)
    stgp.write_report(model, cube, tmp_path / "r.html")
    assert stgp.diagnose(model, cube, weeks=1, draws=100).findings["loo"].status != "skipped"


def test_curves_agree_with_scikit_learn(past):
    true = past["hotspot"].values.ravel()
    chance = past["hotspot_probability"].sel(model="stgp").values.ravel()
    recall, precision = figures.precision_recall(past).lines[0].get_data()
    assert np.diff(recall) @ precision[1:] == pytest.approx(average_precision_score(true, chance))
    seen, said = calibration_curve(true, chance, n_bins=10)
    drawn = labelled(figures.reliability(past), "stgp").get_data()
    np.testing.assert_allclose(drawn, [said, seen], rtol=1e-5)


def test_drawn_ellipses_keep_a_constant_distance_to_their_focus_points(cube, kernel):
    ax = figures.focus_map(cube, kernel)
    outlines = np.array(labelled(ax, "One-sigma").get_segments())
    foci = labelled(ax, "Focus").get_xydata().reshape(-1, 1, 2, 2)
    string = np.linalg.norm(outlines[:, :, None] - foci, axis=-1).sum(-1)
    np.testing.assert_allclose(string / string[:, :1], 1, rtol=1e-3)


def test_a_cube_of_counts_and_coordinates_alone_is_drawn(bare):
    cube, model, _ = bare
    assert "simulated" not in figures.hotspot_map(cube).get_title("left")
    assert figures.case_forecast(cube, model.forecast(cube), "R01").get_title("left") == "R01"
    with pytest.raises(StgpError, match="hotspot labels"):
        figures.probability_map(cube, model.forecast(cube))


def test_mistakes_are_named(cube, forecast, kernel, tmp_path):
    twins = cube.assign(name=("location", ["Twin"] * 30))
    for message, call in {
        "no location 'Atlantis'": lambda: figures.case_history(cube, "Atlantis"),
        "30 locations are called": lambda: figures.case_history(twins, "Twin"),
        "no week ends on 2021-01-10": lambda: figures.hotspot_map(cube, "2021-01-10"),
        "choose from mobility": lambda: figures.covariate_map(cube, "rain"),
        "no horizon 3": lambda: figures.interval_map(cube, forecast, horizon=3),
        "no 95% interval": lambda: figures.interval_map(cube, forecast.isel(quantile=[3])),
        "no component 9": lambda: figures.focus_map(cube, kernel, 9),
        "around='R01'": lambda: figures.influence_map(cube, kernel, "R01"),
        "give a backtest": lambda: figures.reliability(forecast),
        "picture format": lambda: figures.save(plt.figure(), tmp_path / "map.doc"),
    }.items():
        with pytest.raises(StgpError, match=message):
            call()


def test_the_kernel_script_writes_its_three_figures(files, tmp_path, monkeypatch):
    script = Path(__file__).parents[2] / "analysis" / "kernel_maps.py"
    monkeypatch.setattr(sys, "argv", ["", *files, "--places", "R03", "-o", str(tmp_path)])
    runpy.run_path(str(script), run_name="__main__")
    assert [plt.imread(path).std() > 0.02 for path in tmp_path.glob("*.png")] == [True] * 3
