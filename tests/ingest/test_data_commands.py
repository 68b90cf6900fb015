import io
import json
import re
import runpy
import shlex
import sys
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import requests
import shapely

import pyro_stgp
from pyro_stgp import StgpError, open_cube
from pyro_stgp.cli import main
from pyro_stgp.cube.contract import covariate_names
from pyro_stgp.ingest import fetch
from pyro_stgp.workflow.job_file import JobFile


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


@pytest.fixture
def hub_server(server, hub_tasks, tmp_path, monkeypatch):
    """Serves a hub's files with made-up numbers, in the publishers' layouts."""
    states = {"01": "Alabama", "12": "Florida", "36": "New York"}
    weeks = pd.date_range("2021-01-02", periods=12, freq="7D").strftime("%F")
    counts = np.random.default_rng(0).poisson([40, 90, 150], (12, 3))
    counts = pd.DataFrame(counts, weeks, list(states)).assign(US=counts.sum(1))
    cases = counts.stack().rename_axis(["date", "location"]).rename("value").reset_index()
    cases.insert(2, "location_name", cases["location"].replace(states))
    visits = cases.assign(value=cases["value"] / 1e4).query("location != '12'")
    boxes = [shapely.box(x, 32, x + 1, 33) for x in (-87, -86, -85)]
    columns = {"STATEFP": list(states), "GEOID": list(states), "NAME": list(states.values())}
    geopandas.GeoDataFrame(columns, geometry=boxes, crs=4269).to_file(tmp_path / "map.shp.zip")
    people = {"type": "array", "items": {"type": "object", "required": ["name"]}}
    fields = {"team_abbr": {}, "contributors": people, "license": {"enum": ["CC0-1.0"]}, "x": {}}

    def delphi(column, scale):
        rows = [
            {"region": region, "epiweek": week, column: scale * (1 + k) if k != 1 else None}
            for region in ("al", "ny_minus_jfk")
            for k, week in enumerate([202051, 202052, 202053, 202101, 202102])
        ]
        return json.dumps({"epidata": rows, "result": 1, "message": "success"}).encode()

    def serve(name, disease):
        config = hub_tasks(list(states), list(weeks[-2:]) * (disease == "flu"))
        tasks = config["rounds"][0]["model_tasks"]
        tasks.append(json.loads(json.dumps(tasks[0]).replace("wk inc", "wk_inc prop ed visits")))
        tasks[-1]["target_metadata"][0]["target_units"] = "proportion"
        tasks[-1]["output_type"].pop("sample")
        text = re.sub(r'(wk|peak|peak week) inc"', rf'\1 inc {disease} hosp"', json.dumps(config))
        text = text.replace("wk_inc", f"wk inc {disease}").replace("ALL", "US")
        both = {f"wk inc {disease} hosp": cases, f"wk inc {disease} prop ed visits": visits}
        both = pd.concat(both, names=["target"]).reset_index(0).drop(columns="location_name")
        both = both.rename(columns={"value": "observation", "date": "target_end_date"})
        files = {
            "cases": cases.assign(weekly_rate=0.5).to_csv(index=False).encode(),
            "visits": visits.to_csv(index=False).encode(),
            "regions": (tmp_path / "map.shp.zip").read_bytes(),
            "population": b"abbreviation,location,population\nUS,US,6\nAL,01,1\nFL,12,2\nNY,36,3\n",
            "tasks": text.encode(),
            "admin": b"{}",
            "schema": json.dumps({"properties": fields, "required": [*fields][:3]}).encode(),
            "illness": delphi("ili", 2),
            "tests": delphi("percent_positive", 10),
        }
        if disease != "flu":
            files["cases"] = both.assign(as_of="2021-03-24").to_parquet(index=False)
        for role, url in fetch.DATA_SETS[name].items():
            path = url.split("/", 3)[3]
            monkeypatch.setitem(fetch.DATA_SETS[name], role, f"{server.url}/{path}")
            server.answers[path] = [files[role]] * (1 if role in fetch.HISTORY else 2)
        return counts

    monkeypatch.chdir(tmp_path)
    return serve


@pytest.mark.parametrize(("name", "disease"), [("flusight", "flu"), ("rsv-hub", "rsv")])
def test_a_hub_is_served_by_the_commands_that_fetch_prints(hub_server, capsys, name, disease):
    counts = hub_server(name, disease)
    assert main(["fetch", name]) == 0
    init, prepare = (x.split()[1:] for x in capsys.readouterr().out.splitlines() if "stgp " in x)
    assert main(shlex.split(" ".join(prepare))) == 0
    cube = open_cube(f"{name}.nc")
    assert cube["cases"].values.tolist() == counts.values[:, :3].tolist()
    assert cube["population"].values.tolist() == [1, 2, 3] and cube.attrs["total_location"] == "US"

    assert main(init) == 0 and main(["fetch", name, "--refresh"]) == 0
    admissions, visits = JobFile.read("job.toml").parts()
    assert len(admissions.targets()) == (4 if disease == "flu" else 1)
    rates = pyro_stgp.prepare(**visits.reading())["cases"].to_pandas()
    np.testing.assert_allclose(rates, counts[["01", "36", "US"]] / 1e4, rtol=1e-6)
    assert Path("TEAM-MODEL.yml").read_text().splitlines() == [
        'team_abbr: "TEAM"',
        'contributors: [{"name": "TODO"}]  # TODO: contributors',
        'license: "CC0-1.0"  # TODO: CC0-1.0',
    ]
    if disease == "flu":
        history = open_cube(admissions.history[0])["cases"].to_pandas()
        assert list(history) == ["01", "36"] and f"{history.index[2]:%F}" == "2021-01-02"
        np.testing.assert_allclose(history["36"], [0.2, np.nan, 1.8, 3.2, 5], rtol=1e-6)


@pytest.mark.parametrize(
    ("result", "rows", "message"),
    [(-2, [], "no results"), (2, [{}], "too many results, data truncated")],
)
def test_a_history_that_is_not_whole_is_not_kept(hub_server, server, capsys, result, rows, message):
    hub_server("flusight", "flu")
    answer = json.dumps({"epidata": rows, "result": result, "message": message}).encode()
    next(answers for path, answers in server.answers.items() if "clinical" in path)[0] = answer
    assert main(["fetch", "flusight"]) == 0 and message in capsys.readouterr().err
    assert not Path("flusight/fluview_clinical.json").exists()
    assert main(["init", "--hub", "flusight/tasks.json"]) == 0
    assert "worse without ILI+" in capsys.readouterr().err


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
