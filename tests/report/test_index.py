import re

import pandas as pd

from pyro_stgp.report.index import Entry, write_index
from pyro_stgp.report.unusual import Signals
from pyro_stgp.safe_csv import write_csv
from pyro_stgp.signals.findings import Coverage


def test_the_index_ranks_diseases_by_what_needs_attention(outbreaks, cube, forecast, tmp_path):
    months, model = outbreaks
    write_csv(Signals.of(months).clusters, tmp_path / "clusters.csv")
    clusters, ahead = (
        pd.read_csv(tmp_path / "clusters.csv", dtype={"locations": str}),
        model.forecast(months),
    )
    calm = forecast.assign(alarm=0 * forecast["alarm"], quantiles=0 * forecast["quantiles"])
    coverage = Coverage("2021-04-27", "2 of 30 places could not be judged")
    entries = [
        Entry("A <quiet> one", "a b#/report.html", cube, calm, clusters[:0], "", coverage),
        Entry("Broken", problem="cases.csv: is cut short"),
        Entry("Continuing", "c.html", months, None, clusters[clusters["status"] != "new"]),
        Entry("New", "n.html", months, ahead, clusters),
    ]
    write_index(tmp_path / "index.html", entries)
    page = (tmp_path / "index.html").read_text("utf-8")
    names = re.findall(r"<h2>(?:<a[^>]*>)?([^<]*)", page)
    assert names == ["New", "Broken", "Continuing", "A &lt;quiet&gt; one"]
    for text in ("new in <b>New</b>", "./a%20b%23/report.html", "is cut short", "<b>R0001</b>"):
        assert text in page
    assert "No place stands out up to 27 April, but 2 of 30 places could not be judged." in page
    assert "2 diseases could not be checked for signals" in page
    assert "Simulated data" in page and "<script" not in page
