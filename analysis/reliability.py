"""How often hotspots came in a backtest, by their stated probability and the horizon."""

import argparse

import pandas as pd

import pyro_stgp as stgp

EDGES = [0, 0.05, 0.2, 0.4, 0.6, 1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+", help="folders from `stgp backtest`, such as one a seed")
    columns = ["hotspot_probability", "hotspot"]
    runs = [stgp.open_backtest(run).sel(model="stgp")[columns] for run in parser.parse_args().runs]
    rows = pd.concat([run.to_dataframe().reset_index() for run in runs]).dropna(subset=columns)
    rows["range"] = pd.cut(rows["hotspot_probability"], EDGES, include_lowest=True)
    means = rows.groupby(["horizon", "range"], observed=True)[columns].mean()
    print(means.set_axis(["stated", "came"], axis=1).unstack("horizon").round(2).to_string())


if __name__ == "__main__":
    main()
