"""Time the reading of one table of several diseases, in processor seconds.

Each disease has as many rows, so linear work takes ten times as long for ten times the diseases.
A job is timed up to its cubes: the fits that follow never see the table.
"""

import argparse
import contextlib
import io
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from pyro_stgp import cli
from pyro_stgp.workflow.intake import digests, line_ends, take_in
from pyro_stgp.workflow.job_file import JobFile
from pyro_stgp.workflow.series import series_of

PLACES, WEEKS = 100, 260


def write_inputs(diseases: int) -> None:
    """Weekly counts for each disease and place, in the working folder."""
    rng = np.random.default_rng(0)
    ids = [f"P{number}" for number in range(PLACES)]
    lon, lat = rng.uniform(5, 15, PLACES), rng.uniform(45, 55, PLACES)
    pd.DataFrame({"id": ids, "lon": lon, "lat": lat}).to_csv("regions.csv", index=False)
    weeks = pd.date_range("2020-01-04", periods=WEEKS, freq="7D").strftime("%F")
    names = [f"disease {number}" for number in range(diseases)]
    rows = pd.MultiIndex.from_product([weeks, ids, names], names=["week_end", "id", "disease"])
    pd.DataFrame({"new_cases": rng.poisson(3, len(rows))}, rows).to_csv("cases.csv")


def prepare_each() -> None:
    command = "prepare --cases cases.csv --regions regions.csv --each disease -o cube.nc"
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert cli.main(command.split()) == 0


def read_for_a_job() -> None:
    Path("weeks").mkdir()
    data = {"cases": "cases.csv", "regions": "regions.csv", "each": "disease"}
    for job, _ in series_of(JobFile.of("job.toml", {"data": data})):
        take_in(job, digests(job), None, None)
        line_ends(job)


def seconds(work: Callable[[], None], diseases: int) -> float:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_inputs(diseases)
        started = time.process_time()
        work()
        return time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--diseases", type=int, default=10, help="the smaller number (default: 10)")
    few = parser.parse_args().diseases
    seconds(prepare_each, 1)  # pays for the imports
    for name, work in (("prepare --each", prepare_each), ("a job's reading", read_for_a_job)):
        short, long = seconds(work, few), seconds(work, 10 * few)
        print(
            f"{name}: {short:.1f} s for {few} diseases and {long:.1f} s for {10 * few}, "
            f"{long / short:.1f} times as long."
        )


if __name__ == "__main__":
    main()
