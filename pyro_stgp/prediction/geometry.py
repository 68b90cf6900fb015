"""The learned spatial kernel in terms of the map: degrees, kilometres and bearings."""

from collections.abc import Sequence

import numpy as np
import torch
import xarray as xr
from pyproj import Geod

from pyro_stgp.errors import StgpError
from pyro_stgp.features.plane import Plane
from pyro_stgp.model.kernel import FocusKernel, ellipse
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
    kernel: FocusKernel, plane: Plane, cube: xr.Dataset, around: str | Sequence[str]
) -> xr.Dataset:
    """Each component's weight and ellipse at each location, and correlations with `around`."""
    ids = cube.get_index("location").astype(str)
    around = [around] if isinstance(around, str) else list(dict.fromkeys(map(str, around)))
    if unknown := [place for place in around if place not in ids]:
        raise StgpError(
            f"{source_of(cube, 'cube')}: has no location {unknown[0]!r}; "
            f"give an id such as {ids[0]!r}"
        )
    places = plane.project(cube["lon"].values, cube["lat"].values)
    with torch.no_grad():
        s = kernel.networks.weights[0].new_tensor(places)
        foci, shares = kernel.networks(s)
        xx, _, yy = ellipse(foci)
        between = kernel.space(s[ids.get_indexer(around).tolist()], s)
        psi, weight, trace, scale, correlation = (
            torch.as_tensor(x).cpu().double().numpy()
            for x in (foci, shares, xx + yy, kernel.scale, between)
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
    geometry = xr.Dataset(
        {
            "weight": (each, weight),
            "focus_lon": ((*each, "focus"), focus_lon),
            "focus_lat": ((*each, "focus"), focus_lat),
            "semi_major": (each, major),
            "semi_minor": (each, minor),
            "bearing": (each, bearing % 180),
            "correlation": (("around", "location"), correlation.clip(0, 1)),
        },
        {
            "component": np.arange(1, len(weight) + 1),
            "around": np.array(around, dtype=object),
            **{name: cube[name].variable for name in ("location", "lon", "lat")},
        },
    )
    for name, (long_name, units) in _ATTRIBUTES.items():
        geometry[name].attrs.update(long_name=long_name, units=units)
    return geometry
