"""The learned field and its kernel in terms of the map: degrees, kilometres and bearings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import Geod

from pyro_stgp.errors import StgpError
from pyro_stgp.features.frame import Frame
from pyro_stgp.features.plane import Plane
from pyro_stgp.inference.fitting import Fit
from pyro_stgp.model.kernel import FocusKernel, ellipse
from pyro_stgp.model.separable import SeparableKernel
from pyro_stgp.storage import source_of

GLOBE = Geod(a=6371.0, f=0)  # distances in kilometres
_ATTRIBUTES = {
    "weight": ("the component's share of the variance", "1"),
    "focus_lon": ("longitude of the ellipse's two focus points", "degrees_east"),
    "focus_lat": ("latitude of the ellipse's two focus points", "degrees_north"),
    "semi_major": ("half the long axis of the one-sigma ellipse, in the model's plane", "km"),
    "semi_minor": ("half the short axis of the one-sigma ellipse, in the model's plane", "km"),
    "bearing": ("direction of the long axis, clockwise from north", "degree"),
    "correlation": ("prior correlation of the latent field with that of `around`", "1"),
}


def kernel_geometry(
    kernel: SeparableKernel, frame: Frame, cube: xr.Dataset, around: str | Sequence[str]
) -> xr.Dataset:
    """Each component's weight and ellipse at each location, and correlations with `around`."""
    ids = cube.get_index("location").astype(str)
    around = [around] if isinstance(around, str) else list(dict.fromkeys(map(str, around)))
    if unknown := [place for place in around if place not in ids]:
        raise StgpError(
            f"{source_of(cube, 'cube')}: has no location {unknown[0]!r}; "
            f"give an id such as {ids[0]!r}"
        )
    at = kernel.bandwidth.new_tensor(frame.place(cube))
    with torch.no_grad():
        rows, size = ids.get_indexer(around).tolist(), kernel.diagonal(at).sqrt()
        correlation = kernel.between(at[rows], at) / size / size[rows, None]
    geometry = xr.Dataset(
        {"correlation": (("around", "location"), correlation.cpu().double().numpy().clip(-1, 1))},
        {
            "around": np.array(around, dtype=object),
            **{name: cube[name].variable for name in ("location", "lon", "lat")},
        },
    )
    if isinstance(kernel, FocusKernel):
        geometry = _ellipses(kernel, frame.plane, frame.place(cube)[:, :2]).merge(geometry)
    for name, variable in geometry.data_vars.items():
        variable.attrs.update(zip(("long_name", "units"), _ATTRIBUTES[str(name)], strict=True))
    return geometry


def field_at(fit: Fit, horizon: int, time: ArrayLike, lon: ArrayLike, lat: ArrayLike) -> xr.Dataset:
    """The posterior mean and standard deviation of f at any dates, by any points."""
    dates = pd.to_datetime(np.atleast_1d(time)).to_numpy()
    lon, lat = np.broadcast_arrays(np.atleast_1d(lon), np.atleast_1d(lat))
    if lon.ndim > 1 or not (np.isfinite(lon) & (abs(lat) <= 90)).all():
        raise StgpError("lon and lat must be lists of degrees, with lat from -90 to 90")
    frame, dtype = fit.frame, torch.get_default_dtype()
    days = (dates - frame.start) / np.timedelta64(1, "D")
    at = days / frame.calendar.days, frame.near(frame.plane.project(lon, lat))
    with torch.no_grad():
        f = fit.field(horizon, *(torch.as_tensor(x, dtype=dtype, device=fit.device) for x in at))
    return xr.Dataset(
        {k: (("time", "point"), v.cpu().numpy()) for k, v in zip(("mean", "sd"), f, strict=True)},
        {"time": dates, "lon": ("point", lon), "lat": ("point", lat)},
    )


def _ellipses(kernel: FocusKernel, plane: Plane, places: np.ndarray) -> xr.Dataset:
    with torch.no_grad():
        foci, shares = kernel.networks(kernel.bandwidth.new_tensor(places))
        xx, _, yy = ellipse(foci)
        psi, weight, trace, scale = (
            x.cpu().double().numpy() for x in (foci, shares, xx + yy, kernel.scale)
        )
    offset = scale[:, None, None] * psi  # [R, I, 2]
    focus_lon, focus_lat = plane.unproject(places[:, None] + np.stack([offset, -offset], 2))
    # The squared half-axes add up to the trace, and differ by the squared distance to a focus.
    major, minor = (
        plane.km * scale[:, None] * np.sqrt((trace + sign * (psi**2).sum(-1)) / 2)
        for sign in (1, -1)
    )
    # North turns across the plane, so the bearing is taken from a short step along the axis.
    angle = np.arctan2(psi[..., 1], psi[..., 0])
    step = np.stack([np.cos(angle), np.sin(angle)], -1) * 1e-4
    bearing = GLOBE.inv(*plane.unproject(places - step), *plane.unproject(places + step))[0]

    each = ("component", "location")
    return xr.Dataset(
        {
            "weight": (each, weight),
            "focus_lon": ((*each, "focus"), focus_lon),
            "focus_lat": ((*each, "focus"), focus_lat),
            "semi_major": (each, major),
            "semi_minor": (each, minor),
            "bearing": (each, bearing % 180),
        },
        {"component": np.arange(1, len(weight) + 1)},
    )
