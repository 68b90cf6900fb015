"""Draw a fitted model's spatial kernel: chosen places' influence, components and focus points."""

import argparse
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

import pyro_stgp
from pyro_stgp.report import figures

# The counties of New York, Atlanta, Chicago and Los Angeles.
CITIES = ["36061", "13121", "17031", "06037"]


def panels(
    draw: Callable[..., Any], cube: xr.Dataset, kernel: xr.Dataset, subjects: Sequence[Any]
) -> Figure:
    columns = min(len(subjects), 2)
    rows = math.ceil(len(subjects) / columns)
    figure = Figure(figsize=(6.5 * columns, 4.6 * rows), layout="constrained")
    for number, subject in enumerate(subjects, 1):
        draw(cube, kernel, subject, ax=figure.add_subplot(rows, columns, number))
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("cube")
    parser.add_argument("--places", nargs="+", default=CITIES, metavar="ID")
    parser.add_argument("-o", "--output", type=Path, default=Path("results"), metavar="DIR")
    args = parser.parse_args()
    try:
        cube = pyro_stgp.open_cube(args.cube)
        kernel = pyro_stgp.load(args.model).kernel(cube, around=args.places)
        components = kernel["component"].values.tolist()
        for name, draw, subjects in (
            ("influence", figures.influence_map, args.places),
            ("components", figures.component_map, components),
            ("focus", figures.focus_map, components),
        ):
            path = args.output / f"kernel_{name}.png"
            figures.save(panels(draw, cube, kernel, subjects), path)
            print(f"Wrote {path}.")
    except pyro_stgp.StgpError as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
