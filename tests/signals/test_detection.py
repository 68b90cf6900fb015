import numpy as np
import pandas as pd
import pytest
import torch
from pyro.infer import Trace_ELBO
from torch.distributions import MultivariateNormal

import pyro_stgp as stgp
from pyro_stgp import StgpError
from pyro_stgp.cli import main
from pyro_stgp.cube.building import as_rates
from pyro_stgp.cube.contract import until
from pyro_stgp.report import figures
from pyro_stgp.signals.field import ExcessField, first_kernel
from pyro_stgp.signals.geography import points_of
from pyro_stgp.simulation.endemic import endemic
from pyro_stgp.simulation.reporting import with_late_reports

RARE = {"recurrence": 500}


def with_outbreak(cube, places, weeks, risk=3):
    cube = cube.copy(deep=True)
    cube["cases"][weeks, places] += (
        (risk - 1) * cube["cases"][-30:, places].mean("time") + 3
    ).round()
    return cube


def test_the_guide_is_the_exact_posterior_and_a_usual_score_is_standard_normal(quiet):
    points = points_of(quiet)
    with torch.no_grad():
        field = ExcessField(points, first_kernel(points))
        z = field.windows(torch.randn(5, 30))[0]
        exact = MultivariateNormal(0 * z, field.covariance() + torch.eye(40)).log_prob(z).sum()
        assert -Trace_ELBO().loss(field.model, field.guide, z) == pytest.approx(
            exact.item(), rel=1e-4
        )
        high = (field.score(torch.randn(3000, 30).numpy()) > 1.645).mean()
    assert 0.045 < high < 0.06


def test_an_outbreak_is_one_cluster_that_keeps_its_id_until_it_is_over(quiet, near):
    places = near(quiet, 0, 3)
    cube = with_outbreak(quiet, places, slice(-8, -4))
    found = stgp.detect(cube, 10, by="cluster", **RARE)
    assert found["cluster"].nunique() == 1 and found["status"].iloc[[0, 1, -1]].tolist() == [
        "new",
        "continuing",
        "over",
    ]
    third = found.iloc[2]
    assert set(third["locations"].split(";")) >= set(cube["location"].values[places])
    assert third["start"] == f"{cube.get_index('time')[-8]:%F}"
    assert 1.5 < third["risk_low"] < third["cases"] / third["expected"] < third["risk_high"] < 6
    alone = stgp.detect(until(cube, third["date"]), by="cluster", **RARE)
    pd.testing.assert_series_equal(alone.iloc[0], third, check_names=False)


@pytest.mark.parametrize("rates", [False, True])
def test_a_week_is_judged_by_what_was_known_then(quiet, rates):
    cube = quiet.isel(time=slice(40))
    cube = as_rates(cube.assign(cases=cube["cases"] / 1000), "1") if rates else cube
    changed = cube.copy(deep=True)
    changed["cases"][-2:] *= 9
    one, other = (stgp.detect(each, 4) for each in (cube, changed))
    pd.testing.assert_frame_equal(one[:60], other[:60])
    assert other["signal"][60:].any() and one["expected"].sum() == pytest.approx(
        one["cases"].sum(), rel=0.15
    )


def test_weeks_and_neighbours_add_up(quiet, near):
    def score(places, weeks):
        return stgp.detect(with_outbreak(quiet, near(quiet, 0, places), slice(-weeks, None), 1.3))[
            "score"
        ][0]

    assert score(1, 1) < score(1, 3) < score(4, 3)


@pytest.mark.parametrize("named", [False, True])
def test_past_outbreaks_and_a_pandemic_year_do_not_drag_the_usual_level(named):
    cube = endemic(20, 260, mean=20, season=0.7)
    usual = stgp.detect(cube)["expected"]
    cube["cases"][150:205] = (cube["cases"][150:205] * 0.2).round()
    cube["cases"][-15:-10, 0] *= 10
    exclude = [tuple(cube["time"].values[[150, 204]])] * named
    found = stgp.detect(cube, exclude=exclude, **RARE)
    np.testing.assert_allclose(found["expected"], usual, rtol=0.25)
    assert not found["signal"].any()


@pytest.mark.parametrize("kind", [{"mean": 0.5}, {"mean": 10, "shape": 5, "season": 1}])
def test_false_clusters_come_no_more_often_than_promised(kind):
    found = stgp.detect(endemic(20, 280, **kind), 150, recurrence=10, by="cluster")
    assert 2 <= (found["status"] == "new").sum() <= 15


def test_the_default_promise_holds_for_many_overdispersed_places():
    found = stgp.detect(endemic(1000, 360, mean=10, shape=5), 260, by="cluster")
    assert (found["status"] == "new").sum() <= 9  # five are promised; a Poisson count's 97% limit


def test_an_incomplete_week_neither_makes_a_signal_nor_hides_one():
    cube = endemic(30, 70, mean=40)
    late = [
        with_late_reports(x, vintages=10, delay=5)
        for x in (cube, with_outbreak(cube, [0], slice(-1, None), 6))
    ]
    quiet, risen = (stgp.detect(each, 2, **RARE) for each in late)
    assert not quiet["signal"].any() and risen["signal"][30] == 1
    assert quiet["expected"].sum() == pytest.approx(quiet["cases"].sum(), rel=0.1)
    assert quiet["cases"][:30].sum() < 0.5 * cube["cases"][-2].sum()  # as it stood then


def test_all_zeros_one_place_a_new_place_and_a_backlog(quiet):
    none = quiet.assign(cases=quiet["cases"] * 0)
    assert not stgp.detect(none, 2)["signal"].any()
    none["cases"][-1, 3] = 6
    assert stgp.detect(none)["signal"][3] == 1
    one = with_outbreak(quiet.isel(location=[0]), [0], slice(-1, None), 8)
    assert stgp.detect(one, 3, **RARE)["signal"].tolist() == [0, 0, 1]

    large = quiet["cases"].sum("time").values.argmax()
    quiet["cases"][:-2, 1] = quiet["cases"][-1, 2] = np.nan
    quiet["cases"][-1, large] += 2 * quiet["cases"][-4:-1, large].sum()
    quiet["cases"][-4:-1, large] = 0
    found = stgp.detect(quiet, **RARE)
    assert found["score"][1:3].isna().all() and "2 locations" in found.attrs["warnings"][0]
    assert "backlog" in stgp.detect(quiet, by="cluster", **RARE)["note"][0]


@pytest.mark.parametrize(
    ("weeks", "options", "message"),
    [
        (8, {}, "give more weeks"),
        (12, {"periods": 5}, "--periods 4 or less"),
        (12, {"periods": 0}, "periods is 0"),
        (12, {"recurrence": 0}, "recurrence is 0"),
        (12, {"exclude": ["2020"]}, "first and last"),
        (12, {"exclude": [("2021-01-01", "2020-03-01")]}, "as in 2020-03-01:2021-01-01"),
        (12, {"days": 3}, "has no counts by day; judge its weeks with --periods"),
        (12, {"days": 3, "periods": 2}, "give one of them"),
        (12, {"alert_at": 0}, "alert_at is 0"),
        (12, {"by": "week"}, "location or cluster"),
    ],
)
def test_what_cannot_be_judged_says_why(quiet, weeks, options, message):
    with pytest.raises(StgpError, match=message):
        stgp.detect(quiet.isel(time=slice(weeks)), **options)


def test_one_table_of_diseases_gives_one_ranked_list(quiet, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cubes = {"Measles": quiet, "Hep A": with_outbreak(quiet, [4], slice(-1, None), 9)}
    tables = {
        k: v["cases"].reset_coords(drop=True).rename(time="week_end").to_dataframe()
        for k, v in cubes.items()
    }
    pd.concat(tables, names=["disease"]).to_csv("cases.csv")
    quiet[["lon", "lat"]].to_dataframe().to_csv("regions.csv")
    prepare = "prepare --cases cases.csv --regions regions.csv --incident -o cube.nc --each"
    assert main([*prepare.split(), "illness"]) == 1 and "disease" in capsys.readouterr().err
    assert main([*prepare.split(), "disease"]) == 0
    assert main(["detect", "cube-measles.nc", "cube-hep-a.nc", "-o", "signals.csv"]) == 0
    assert "Hep A, new: R0004" in capsys.readouterr().out
    table = pd.read_csv("signals.csv")
    assert table.loc[0, ["disease", "location", "signal"]].tolist() == ["Hep A", "R0004", 1]
    assert (
        len(table) == 60
        and pd.read_csv("signals_clusters.csv")["cluster"][0] == table["cluster"][0]
    )


def test_a_disease_that_cannot_be_judged_does_not_stop_the_others(quiet):
    found = stgp.detect({"Cholera": quiet.isel(time=slice(3)), "Mumps": quiet})
    assert set(found["disease"]) == {"Mumps"}
    assert found.attrs["warnings"][0].startswith("Cholera is not judged: ")
    with pytest.raises(StgpError, match="give more weeks"):
        stgp.detect({"Cholera": quiet.isel(time=slice(3))})


def test_the_figure_has_the_clusters_curve(quiet):
    cube = with_outbreak(quiet, [4], slice(-1, None), 9)
    found = stgp.detect(cube, 3, **RARE)
    members = found[found["signal"] == 1]
    curve = figures.cluster(cube, found, members["cluster"].iloc[0]).axes[1]
    assert curve.patches[-1].get_height() == members["cases"].sum()
    with pytest.raises(StgpError, match="no cluster 'x'"):
        figures.cluster(cube, found, "x")
