"""Time and memory from prepare to forecast, at ten times the locations and ten times the weeks.

The data are simulated. Each command runs in a process of its own, with its start-up counted.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

# In a process too: Linux starts a child's peak memory at its parent's size.
SIMULATE = """
import sys
from pyro_stgp.simulation.epidemic import as_tables
from pyro_stgp.simulation.epidemic import simulate
tables = as_tables(simulate(*map(int, sys.argv[1:])))
for name, table in zip(("cases", "regions", "adjacency"), tables):
    table.to_csv(f"{name}.csv", index=False)
"""
COMMANDS = (
    "prepare --cases cases.csv --regions regions.csv --adjacency adjacency.csv --incident "
    "--start 2021-01-09 -o cube.nc",
    "fit cube.nc --horizon 1 -o model.nc",
    "forecast model.nc cube.nc -o forecasts.csv",
)


def measure(folder: Path, *arguments: str) -> tuple[float, float]:
    """Seconds and peak gigabytes of one Python process."""
    started, log = time.perf_counter(), folder / "log.txt"
    with log.open("w") as output:
        command = [sys.executable, *arguments]
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(arguments)} failed:\n{log.read_text()}")
    return time.perf_counter() - started, usage.ru_maxrss / 1e6  # kB on Linux


def pipeline(locations: int, weeks: int) -> dict[str, float]:
    row, peak = {"locations": locations, "weeks": weeks, "seconds": 0.0}, 0.0
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), "-c", SIMULATE, str(locations), str(weeks))
        for command in map(str.split, COMMANDS):
            row[command[0]], gigabytes = measure(Path(folder), "-m", "pyro_stgp.cli", *command)
            row["seconds"], peak = row["seconds"] + row[command[0]], max(peak, gigabytes)
    return row | {"GB": peak}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--locations", type=int, default=3142)
    parser.add_argument("--weeks", type=int, default=50)
    parser.add_argument("--times", type=int, default=10)
    args = parser.parse_args()
    factors = ((1, 1), (args.times, 1), (1, args.times))
    table = pd.DataFrame(pipeline(args.locations * a, args.weeks * b) for a, b in factors)
    for name in ("seconds", "GB"):
        table[f"{name}, ratio"] = table[name] / table[name][0]
    print(table.round(2).to_string(index=False))


if __name__ == "__main__":
    main()
