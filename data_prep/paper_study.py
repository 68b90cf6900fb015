"""Build the study of Zhu et al. from the files that `stgp fetch us-covid` downloads.

Cases, deaths, CDC-rule hotspots and six mobility series for the counties in the Census Gazetteer,
over the 50 weeks of the authors' data, which end on Tuesdays.
"""

import argparse
import sys

from pyro_stgp.cli import main as stgp
from pyro_stgp.ingest.fetch import US_COVID, paths_in


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="where `stgp fetch us-covid` put its files")
    parser.add_argument("-o", "--output", required=True, metavar="CUBE.nc")
    args = parser.parse_args()
    files = [f"--{role}={path}" for role, path in paths_in(args.folder, US_COVID).items()]
    weeks = ["--week-ends=tuesday", "--start=2020-01-28", "--end=2021-01-05"]
    return stgp(["prepare", *files, *weeks, f"--output={args.output}"])


if __name__ == "__main__":
    sys.exit(main())
