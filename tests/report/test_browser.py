import re
import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from pyro_stgp import write_report
from pyro_stgp.report.payload import listed
from pyro_stgp.report.unit import CHANCE_DIGITS, Unit, chance

playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not on PATH")
OFFLINE = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=OFFLINE.split())


@contextmanager
def opened(browser, path, width):
    """The drawn page, which must log no error and ask for nothing but itself."""
    page, errors, requests = browser.new_page(viewport={"width": width, "height": 900}), [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-drawn]", timeout=120_000)
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert (errors, requests) == ([], [path.as_uri()])
    page.close()


def traces(page, chart):
    return dict(page.evaluate(f"byId('{chart}').data.map(trace => [trace.name, trace.y])"))


def point_at(page, selector):
    mark = page.locator(selector)
    mark.scroll_into_view_if_needed()
    box = mark.bounding_box()
    middle = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(*middle)
    return middle


def test_search_hover_and_click_show_a_place_as_text(
    browser, model, cube, past, forecast, odd_names, tmp_path
):
    write_report(model, cube, tmp_path / "r.html", backtest=past, alarm="top:30")
    with opened(browser, tmp_path / "r.html", 1280) as page:
        name, expect = page.locator("#place-name"), playwright.expect
        for query, found in zip(("<script>", "=1+1", "r03", "ECLUSE"), odd_names, strict=True):
            page.fill("#search", query)
            page.press("#search", "Enter")
            expect(name).to_contain_text(found)
        history = traces(page, "history")
        assert history["Reported"] == cube["cases"].values[:, 3].tolist()
        np.testing.assert_allclose(history["Forecast"], forecast["mean"].values[:, 3], atol=0.006)
        page.fill("#search", "nowhere at all")
        expect(page.locator("#matches")).to_have_text("No place matches.")

        middle = point_at(page, "#map .choroplethlocation >> nth=2")
        expect(page.locator("#map .hovertext")).to_contain_text(odd_names[2])
        page.mouse.click(*middle)
        expect(name).to_contain_text(odd_names[2])

        page.click("#map [data-title='Zoom in']")
        rows = page.locator("tr[data-place]:visible")
        expect(rows).to_have_count(8)
        page.click("#more")
        page.click("tr[data-place='0']")
        expect(name).to_contain_text(odd_names[0])
        page.select_option("#kind", "new")
        expect(rows).to_have_count(int((forecast["was_hotspot"] == 0).sum()))
        page.select_option("#kind", "")
        page.click("#horizon label:has([value='1'])")
        expect(page.locator("p[data-horizon]:visible")).to_contain_text("2 weeks ahead")
        for clicks in (-1, 1):
            page.click("th[data-order='mean'] button")
            order = rows.evaluate_all("rows => rows.map(row => Number(row.dataset.place))")
            assert order == np.argsort(clicks * forecast["mean"].values[1]).tolist()
        with page.expect_download() as download:
            page.click("#download")
        table = (
            pd.read_csv(download.value.path(), index_col="location")
            .query("horizon == 1")
            .sort_index()
        )
        np.testing.assert_allclose(table["expected"], forecast["mean"][0], rtol=1e-5)
        assert table["name"].iloc[[1, 3]].tolist() == ["'=1+1", "Écluse"]
        page.select_option("#group", cube["group"].values[0])
        expect(rows).to_have_count(1)
        page.select_option("#kind", "areas")
        expect(page.locator("#ranking tbody tr")).to_have_count(len(set(cube["group"].values)))
        page.select_option("#measure", "forecast cases")
        shades = page.evaluate("byId('map').data[0].z")
        np.testing.assert_allclose(shades, np.delete(forecast["mean"].values[1], 5), atol=0.006)
        page.click("#others summary")
        expect(page.locator("#errors-key")).to_contain_text("Same as last week")
        assert page.evaluate("document.getElementById('map').layout.geo.projection.scale") > 1
        assert page.evaluate("window.ran") is None and page.locator("main img").count() == 0


def test_the_script_and_the_tables_round_a_number_alike(browser, model, cube, past, tmp_path):
    write_report(model, cube, tmp_path / "r.html", backtest=past)
    ties = np.arange(2001) / 2000
    shares = np.concatenate([ties, ties.astype("float32"), ties * (1 - 3e-7), ties * (1 - 2e-4)])
    with opened(browser, tmp_path / "r.html", 1280) as page:
        shown = page.evaluate("values => values.map(chance)", listed(shares, CHANCE_DIGITS))
        assert shown == [chance(share) for share in shares]
        assert (shown[250], shown[1650]) == ("13%", "83%")
        for unit, values in ((Unit(), 100 * shares), (Unit("percent", 2), 10 * shares)):
            page.evaluate(f"data.unit.decimals = {unit.decimals}")
            for expected in (False, True):
                script = f"values => values.map(value => amount(value, {int(expected)}))"
                shown = page.evaluate(script, listed(values, unit.digits))
                assert shown == [unit.number(value, expected) for value in values]


def test_nowcasts_join_a_places_history(browser, late, tmp_path):
    cube, model, past = late
    write_report(model, cube, tmp_path / "r.html", backtest=past, unit="admissions")
    with opened(browser, tmp_path / "r.html", 375) as page:
        curve = page.locator("#curve").bounding_box()
        assert curve["y"] + curve["height"] < 740  # a phone's first screen
        playwright.expect(page.locator("#place-facts")).to_contain_text("Nowcast:")
        for chart in (traces(page, "history"), traces(page, "curve")):
            assert chart["Nowcast"][-1] > (chart["Reported so far"][-1] or 0)
            assert len(chart["Reported"]) < cube.sizes["time"] and len(chart["Forecast"]) == 1


def test_months_with_clusters_fit_a_phone_and_two_pages(browser, outbreaks, tmp_path):
    cube, model = outbreaks
    write_report(model, cube, tmp_path / "r.html")
    with opened(browser, tmp_path / "r.html", 360) as page:
        assert page.inner_text("h1").startswith("Cases") and not page.locator("#simulated").count()
        assert sorted(page.locator("#now-map .scattergeo text").all_text_contents()) == ["1", "2"]
        assert "Usual range" in page.inner_text("#place-facts")
        assert {"Usual range", "2019", "2017"} <= set(traces(page, "curve"))
        middle = point_at(page, "#now-map .scattergeo .point >> nth=0")
        playwright.expect(page.locator("#now-map .hovertext")).to_contain_text("expected")
        name = page.locator("#now-map .hovertext").text_content()[:5]
        page.mouse.click(*middle)
        playwright.expect(page.locator("#place-name")).to_have_text(name)
        assert not re.search("week|undefined|null|NaN", page.inner_text("main"), re.I)
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="Letter"))) == 2
        page.wait_for_function("() => byId('curve').layout.width === byId('curve').clientWidth")
