import io
import runpy
import shlex
import sys
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import geopandas
import pandas as pd
import pytest
import requests
import shapely

from pyro_stgp import StgpError, open_cube
from pyro_stgp.cli import main
from pyro_stgp.cube.contract import covariate_names
from pyro_stgp.ingest import fetch


def test_prepare_append_and_inspect(weekly, regions, write, tmp_path, capsys):
    tables = {"old": weekly[:9], "new": weekly[9:], "regions": regions}
    old, new, places = (str(write(t.to_csv(index=False), name)) for name, t in tables.items())
    cube = str(tmp_path / "cube.nc")
    first = ["prepare", "--cases", old, "--regions", places, "--rule", "min_cases=8"]
    assert main([*first, "--incident", "-o", cube]) == 0
    assert main(["prepare", "--cases", new, "--append", cube, "-o", cube]) == 0
    assert open_cube(cube)["hotspot"][-1, 0] == 1
    capsys.readouterr()
    assert main(["inspect", cube]) == 0
    printed = capsys.readouterr().out
    for part in ("3 locations and 4 weeks", "cases: 5,566", "Appended 1 week", "too few to learn"):
        assert part in printed

    for flags, message in [
        ([*first, "-o", old], "one of the input files"),
        ([*first, "--rule", "growth=fast", "-o", cube], "a threshold and a number"),
        ([*first, "--column", "where=x", "-o", cube], "no such role"),
        ([*first, "--start", "1/2/21", "-o", cube], "YYYY-MM-DD"),
        (["prepare", "--cases", new, "--append", cube, "--only-reported", "-o", cube], "settled"),
        (["inspect", old], "not a readable netCDF"),
    ]:
        assert main(flags) == 1
        assert message in capsys.readouterr().err


@pytest.fixture
def server(monkeypatch):
    """On loopback. Each request for a name takes the next of its `answers`."""
    answers = {}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            answer = answers[self.path[1:]].pop(0)
            body = answer if isinstance(answer, bytes) else b"half"
            self.send_response(answer if isinstance(answer, int) else 200)
            self.send_header("Content-Length", str(len(body) + 9 * (answer == "cut")))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *args):
            pass

    monkeypatch.setattr(fetch, "_PAUSES", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        http.answers, http.url = answers, f"http://127.0.0.1:{http.server_port}"
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield http
        http.shutdown()


def test_a_download_is_retried_and_then_cached(server, tmp_path):
    server.answers["a.csv"] = [503, "cut", b"first", b"second"]
    addresses = {"cases": f"{server.url}/a.csv"}
    for refresh, content in ((False, "first"), (False, "first"), (True, "second")):
        assert fetch.fetch(addresses, tmp_path, refresh=refresh)["cases"].read_text() == content


@pytest.mark.parametrize(
    ("answers", "message"),
    [([404], "answered 404"), (["cut"] * 3, "check the network"), ([b"<html>"], "a web page")],
)
def test_a_failed_download_leaves_the_old_file(answers, message, server, tmp_path, write):
    old, server.answers["a.csv"] = write("old", "a.csv"), list(answers)
    with pytest.raises(StgpError, match=message):
        fetch.fetch({"cases": f"{server.url}/a.csv"}, tmp_path, refresh=True)
    assert list(tmp_path.iterdir()) == [old] and old.read_text() == "old"


def test_a_cut_off_answer_is_refused_by_a_lenient_urllib3_too(server, tmp_path, monkeypatch):
    build = requests.adapters.HTTPAdapter.build_response

    def as_in_version_1(adapter, request, raw):
        raw.enforce_content_length = False
        return build(adapter, request, raw)

    monkeypatch.setattr(requests.adapters.HTTPAdapter, "build_response", as_in_version_1)
    server.answers |= {"a.csv": ["cut"] * 3, "a.json": [b'{"a": ['], "a.zip": [b"PK\3\4"]}
    for name in server.answers:
        with pytest.raises(StgpError, match="no whole answer|cut short"):
            fetch.fetch({"cases": f"{server.url}/{name}"}, tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_flusight_is_prepared_by_the_command_that_fetch_prints(
    server, table, tmp_path, monkeypatch, capsys
):
    """Made-up counts, in the publishers' layouts."""
    states = {"01": "Alabama", "12": "Florida", "13": "Georgia"}
    table = table.set_axis(["date", "location", "value"], axis=1).assign(location=list(states) * 8)
    nation = table.groupby("date", as_index=False)["value"].sum().assign(location="US")
    cases = pd.concat([table, nation])
    cases = cases.assign(location_name=cases["location"].replace(states), weekly_rate=0.5)
    boxes = [shapely.box(x, 32, x + 1, 33) for x in (-87, -86, -85)]
    columns = {"STATEFP": list(states), "GEOID": list(states), "NAME": list(states.values())}
    geopandas.GeoDataFrame(columns, geometry=boxes, crs=4269).to_file(tmp_path / "map.shp.zip")
    files = {
        "cases": cases.to_csv(index=False).encode(),
        "regions": (tmp_path / "map.shp.zip").read_bytes(),
        "population": b"abbreviation,location,population\nUS,US,6\nAL,01,1\nFL,12,2\nGA,13,3\n",
        "tasks": b"{}",
    }
    for role, path in fetch.paths_in("", fetch.FLUSIGHT).items():
        monkeypatch.setitem(fetch.FLUSIGHT, role, f"{server.url}/{path.name}")
        server.answers[path.name] = [files[role]]
    monkeypatch.chdir(tmp_path)
    assert main(["fetch", "flusight"]) == 0
    assert main(shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]) == 0
    cube = open_cube("flusight.nc")
    assert cube["cases"].values.ravel().tolist() == table["value"].tolist()
    assert cube["population"].values.tolist() == [1, 2, 3] and cube.attrs["total_location"] == "US"
    assert Path("flusight/tasks.json").is_file()


def test_the_papers_study_from_fetched_files(server, tmp_path, monkeypatch):
    """Made-up counties, in the publishers' layouts and under their file names."""
    days = pd.date_range("2020-01-21", "2021-01-10").strftime("%F")
    gazetteer = io.BytesIO()
    with zipfile.ZipFile(gazetteer, "w") as packed:
        rows = "USPS\tGEOID\tINTPTLAT\tINTPTLONG\nAL\t01001\t32.5\t-86.5\nAL\t01003\t32.5\t-85.5\n"
        packed.writestr("counties.txt", rows)
    boxes = [shapely.box(x, 32, x + 1, 33) for x in (-87, -86)]
    outlines = geopandas.GeoDataFrame({"GEOID": ["01001", "01003"]}, geometry=boxes, crs=4269)
    outlines.to_file(tmp_path / "map.shp.zip")
    cases = "".join(f"{day},A,Alabama,01001,{3 * n},{n}\n" for n, day in enumerate(days))
    files = {
        "cases": f"date,county,state,fips,cases,deaths\n{cases}".encode(),
        "regions": gazetteer.getvalue(),
        "population": b"STATE,COUNTY,POPESTIMATE2019\n01,001,500\n01,003,700\n",
        "adjacency": b'"A, AL"\t01001\t"A, AL"\t01001\n\t\t"B, AL"\t01003\n',
        "outlines": (tmp_path / "map.shp.zip").read_bytes(),
        "covariates": b"fips,date,parks_percent_change_from_baseline\n1001,2020-03-01,4",
    }
    for role, path in fetch.paths_in("", fetch.US_COVID).items():
        monkeypatch.setitem(fetch.US_COVID, role, f"{server.url}/{path.name}")
        server.answers[path.name] = [files[role]]
    folder, output = str(tmp_path / "us"), str(tmp_path / "paper.nc")
    assert main(["fetch", "us-covid", "-o", folder]) == 0

    monkeypatch.setattr(sys, "argv", ["paper_study.py", folder, "-o", output])
    script = Path(__file__).parents[2] / "data_prep" / "paper_study.py"
    assert runpy.run_path(str(script))["main"]() == 0
    cube = open_cube(output)
    assert cube["cases"].values.tolist() == [[21, 0]] * 50
    assert cube["population"].values.tolist() == [500, 700]
    assert covariate_names(cube) == ["parks"] and cube["geometry"].values.all()
