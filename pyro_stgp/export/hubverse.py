"""Forecasts as hubverse model output."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr

from pyro_stgp.cube.calendar import WEEKS, calendar_of
from pyro_stgp.cube.contract import DateLike
from pyro_stgp.cube.places import texts
from pyro_stgp.errors import StgpError
from pyro_stgp.safe_csv import write_csv
from pyro_stgp.storage import PathLike, atomic

OUTPUT_TYPES = ("quantile", "mean", "pmf")
_DECIMALS = 6


def write_hubverse(
    forecast: xr.Dataset,
    path: PathLike,
    *,
    target: str = "wk inc case",
    hotspot_target: str = "wk hotspot",
    reference_date: DateLike | None = None,
    output_types: Sequence[str] | None = None,
) -> None:
    """Write a model-output file, as Parquet if `path` ends in .parquet and otherwise as CSV.

    Horizons count from `reference_date`, by default the last day that the forecast has seen.
    By default every output type that the forecast has is written.
    """
    reference, forecast = _reference(forecast, reference_date), _with_total(forecast)
    kinds = _output_types(forecast, output_types)
    outputs: list[tuple[str, str, str | None, xr.DataArray]] = []
    if "quantile" in kinds:
        for level in forecast["quantile"].values:
            values = forecast["quantiles"].sel(quantile=level)
            outputs.append((target, "quantile", f"{level:.10g}", values))
    if "mean" in kinds:
        outputs.append((target, "mean", None, forecast["mean"]))
    if "pmf" in kinds:
        chance = forecast["hotspot_probability"].astype(float).round(_DECIMALS)
        outputs.append((hotspot_target, "pmf", "hotspot", chance))
        outputs.append((hotspot_target, "pmf", "not hotspot", 1 - chance))

    ends, ids = pd.DatetimeIndex(forecast["target_end_date"].values), texts(forecast, "location")
    task = {
        "horizon": np.repeat(calendar_of(forecast).between(reference, ends.values), len(ids)),
        "location": ids * len(ends),
        "target_end_date": np.repeat(ends.date, len(ids)),
    }
    table = pd.concat(
        pd.DataFrame({"reference_date": reference.date(), "target": name, **task}).assign(
            output_type=kind,
            output_type_id=label,
            value=values.transpose("horizon", "location").values.astype(float).ravel(),
        )
        for name, kind, label, values in outputs
    ).round({"value": _DECIMALS})
    table = table[table["value"].notna()]  # a total is no hotspot
    if Path(path).suffix.lower() != ".parquet":
        write_csv(table, path)
        return
    # A hub gives `output_type_id` the simplest type that holds all of its ids.
    types = {"reference_date": pa.date32(), "target_end_date": pa.date32(), "horizon": pa.int32()}
    types |= {"value": pa.float64(), "output_type_id": pa.string()}
    if "pmf" not in kinds:
        types["output_type_id"] = pa.float64()
        table["output_type_id"] = table["output_type_id"].astype(float)
    schema = pa.schema([(name, types.get(name, pa.string())) for name in table])
    with atomic(path) as scratch:
        pq.write_table(pa.Table.from_pandas(table, schema, preserve_index=False), scratch)


def _with_total(forecast: xr.Dataset) -> xr.Dataset:
    """With the total of all locations, if it has one, as a last location."""
    if (id_ := forecast.attrs.get("total_location")) is None:
        return forecast
    longer = forecast.reindex(location=[*texts(forecast, "location"), id_])
    names = ("mean", "quantiles")
    return longer.assign({k: longer[k].fillna(forecast[f"total_{k}"]) for k in names})


def _reference(forecast: xr.Dataset, date: DateLike | None) -> pd.Timestamp:
    origin = pd.Timestamp(forecast["origin"].values[()])
    day = origin if date is None else pd.to_datetime(date, format="%Y-%m-%d", errors="coerce")
    calendar = calendar_of(forecast)
    if pd.isna(day) or day < origin or calendar.end(day, origin) != day:
        kind = f"{origin:%A}" if calendar == WEEKS else "month's last day"
        raise StgpError(
            f"the reference date is {date}; give a {kind} from {origin:%Y-%m-%d} on, the last "
            "day that the forecast has seen"
        )
    return day


def _output_types(forecast: xr.Dataset, wanted: Sequence[str] | None) -> Sequence[str]:
    known = [kind for kind in OUTPUT_TYPES if kind != "pmf" or "hotspot_probability" in forecast]
    if wanted is None:
        return known
    if not wanted or set(wanted) - set(known):
        raise StgpError(
            f"the output types are {', '.join(wanted) or 'none'}; "
            f"choose from those this forecast has: {', '.join(known)}"
        )
    return wanted
