"""Write the large simulated files on which docs/data.md measures `stgp prepare`."""

import argparse
from pathlib import Path

import numpy as np
import pyarrow as pa
import xarray as xr
from pyarrow import csv

from pyro_stgp.cube.vintages import snapshots
from pyro_stgp.simulation.epidemic import as_tables, simulate
from pyro_stgp.simulation.reporting import with_late_reports

_PLAIN = csv.WriteOptions(quoting_style="none")


def line_list(cube: xr.Dataset, size: int = 5_000_000) -> pa.Table:
    rng, people = np.random.default_rng(0), cube["population"].values
    onset = np.datetime64("2021-01-03") + rng.integers(728, size=size)
    columns = {
        "case": np.arange(1, size + 1),
        "onset_date": pa.array(onset, mask=rng.random(size) < 0.01),
        "report_date": onset + rng.geometric(0.2, size),
        "county": rng.choice(cube["location"].values.astype(str), size, p=people / people.sum()),
        "age": rng.integers(99, size=size),
        "sex": rng.choice(["m", "f"], size),
    }
    return pa.table(columns)


def vintages(cube: xr.Dataset) -> pa.Table:
    late = with_late_reports(cube.drop_dims("day"), vintages=100, corrections=0.02, silences=0.005)
    weeks, ids = late["time"].values.astype("datetime64[D]"), late["location"].values.astype(str)
    tables = []
    for date, counts in snapshots(late):
        rows = (weeks < date).sum()
        columns = {
            "as_of": np.full(rows * len(ids), date.astype("datetime64[D]")),
            "week_end": weeks[:rows].repeat(len(ids)),
            "id": np.tile(ids, rows),
            "new_cases": pa.array(counts[:rows].ravel(), from_pandas=True),
        }
        tables.append(pa.table(columns))
    return pa.concat_tables(tables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for about 1 GB of files")
    folder, cube = parser.parse_args().folder, simulate(3142, 130)
    folder.mkdir(parents=True, exist_ok=True)
    as_tables(cube)[1].drop(columns="geometry").to_csv(folder / "regions.csv", index=False)
    csv.write_csv(line_list(cube), folder / "line_list.csv", _PLAIN)
    csv.write_csv(vintages(cube), folder / "vintages.csv", _PLAIN)
    listed = "line_list.csv --line-list --column date=onset_date"
    for cases in (listed, f"{listed} --column as_of=report_date", "vintages.csv"):
        print(f"stgp prepare --cases {folder}/{cases} --regions {folder}/regions.csv -o cube.nc")


if __name__ == "__main__":
    main()
