"""Maps of the learned spatial kernel, from the dataset that `Forecaster.kernel` returns."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from pyro_stgp.cube.places import find_place, place_names
from pyro_stgp.errors import StgpError
from pyro_stgp.prediction.geometry import GLOBE
from pyro_stgp.report.atlas import Atlas
from pyro_stgp.report.figures.canvas import base_map, finish, paint, round_down, shade
from pyro_stgp.report.figures.choice import need, on_map, pick
from pyro_stgp.report.style import INK, ORANGE, RED

_CURE = "give the cube, then what `model.kernel(cube)` returns"


def focus_map(
    cube: xr.Dataset, kernel: xr.Dataset, component: int = 1, *, ax: Axes | None = None
) -> Axes:
    """One component's ellipses and their focus points, at locations spread over the map.

    Parameters
    ----------
    cube : xarray.Dataset
        The cube, or a part of it.
    kernel : xarray.Dataset
        From `Forecaster.kernel`.
    component : int
        Counted from 1.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from pyro_stgp.report import figures
    >>> cube = stgp.simulate(12, 10)
    >>> model = stgp.fit(cube, horizons=[1], epochs=1, progress=False)
    >>> ax = figures.focus_map(cube, model.kernel(cube), component=2)
    """
    shown, ax, atlas = _component(cube, kernel, component, ax)
    reach = shown["semi_major"].values
    paint(ax, atlas, np.full(len(reach), 0.12), "Greys", Normalize(0, 1))
    chosen, cell = _spread(atlas, shown, 9)
    shrink = _shrink(reach[chosen], 0.55 * cell)
    turn = np.linspace(0, 2 * np.pi, 49)
    along, across = (
        reach[:, None] * np.cos(turn),
        shown["semi_minor"].values[:, None] * np.sin(turn),
    )
    outlines = _on_page(atlas, cube, shown, shrink * along, shrink * across)[chosen]
    label = f"One-sigma ellipse, {_drawn_at(shrink)}"
    ax.add_collection(LineCollection(list(outlines), color=INK, lw=0.8, label=label, clip_on=False))
    x, y = _foci(atlas, cube, shown, shrink)[chosen].reshape(-1, 2).T
    ax.plot(x, y, "o", color=RED, markersize=2.2, label="Focus points")
    return finish(ax, f"Kernel component {component}: focus points", cube)


def component_map(
    cube: xr.Dataset, kernel: xr.Dataset, component: int = 1, *, ax: Axes | None = None
) -> Axes:
    """One component's weight, under the segments that join its two focus points.

    Parameters
    ----------
    cube : xarray.Dataset
        The cube, or a part of it.
    kernel : xarray.Dataset
        From `Forecaster.kernel`.
    component : int
        Counted from 1.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from pyro_stgp.report import figures
    >>> cube = stgp.simulate(12, 10)
    >>> model = stgp.fit(cube, horizons=[1], epochs=1, progress=False)
    >>> ax = figures.component_map(cube, model.kernel(cube), component=2)
    """
    shown, ax, atlas = _component(cube, kernel, component, ax)
    heaviest = Normalize(0, float(kernel["weight"].max()))  # of all components, so they compare
    shade(ax, atlas, shown["weight"].values, "Weight of the component", "Blues", heaviest)
    chosen, cell = _spread(atlas, shown, 24)
    shrink = _shrink(_focal_distance(shown)[chosen], 0.7 * cell)
    segments = list(_foci(atlas, cube, shown, shrink)[chosen])
    label = f"Segment between the focus points, {_drawn_at(shrink)}"
    ax.add_collection(LineCollection(segments, color=ORANGE, lw=1, capstyle="round", label=label))
    return finish(ax, f"Kernel component {component}", cube)


def influence_map(
    cube: xr.Dataset, kernel: xr.Dataset, location: str, *, ax: Axes | None = None
) -> Axes:
    """A location's sphere of influence: how the latent field elsewhere correlates with its own.

    Parameters
    ----------
    cube : xarray.Dataset
        The cube, or a part of it.
    kernel : xarray.Dataset
        From `Forecaster.kernel`, with the location's id in `around`.
    location : str
        An id or a name.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from pyro_stgp.report import figures
    >>> cube = stgp.simulate(12, 10)
    >>> model = stgp.fit(cube, horizons=[1], epochs=1, progress=False)
    >>> ax = figures.influence_map(cube, model.kernel(cube, around="R01"), "R01")
    """
    need(kernel, ["correlation"], _CURE)
    position = find_place(cube, location)
    id, name = str(cube["location"].values[position]), place_names(cube)[position]
    if id not in kernel["around"]:
        raise StgpError(f"the kernel has no correlations with {id}; ask for it with around={id!r}")
    values = on_map(pick(kernel, "around", id), cube)["correlation"].values
    ax, atlas = base_map(cube, ax)
    shade(ax, atlas, values, "Correlation of the latent field", "Blues", Normalize(0, 1))
    x, y = atlas.points[position]
    ax.plot(x, y, "*", color=RED, markeredgecolor="white", mew=0.6, markersize=11, label=name)
    return finish(ax, f"Influence of {name}", cube)


def _component(
    cube: xr.Dataset, kernel: xr.Dataset, component: int, ax: Axes | None
) -> tuple[xr.Dataset, Axes, Atlas]:
    if isinstance(kernel, xr.Dataset) and "correlation" in kernel and "weight" not in kernel:
        raise StgpError("a kernel of your own has no components or focus points; use influence_map")
    need(kernel, ["weight", "bearing"], _CURE)
    return on_map(pick(kernel, "component", component), cube), *base_map(cube, ax)


def _spread(atlas: Atlas, shown: xr.Dataset, cells: int) -> tuple[np.ndarray, float]:
    """Locations near the middles of a grid's cells, none crowding another, and a cell's width."""
    width, left = atlas.size / cells, np.flatnonzero(shown["weight"].notnull())
    position, chosen = (atlas.points - atlas.bounds[:2]) / width, []
    left = left[np.argsort(np.hypot(*(position[left] % 1 - 0.5).T))]
    while len(left):
        chosen.append(left[0])
        left = left[np.hypot(*(position[left] - position[left[0]]).T) > 0.8]
    return np.array(chosen), width


def _shrink(km: np.ndarray, room: float) -> float:
    """A round factor at which the longest of these fits in the room."""
    return round_down(min(room / km.max(initial=1e-9), 1))


def _drawn_at(shrink: float) -> str:
    return "to scale" if shrink == 1 else f"at 1/{1 / shrink:g} of its size"


def _focal_distance(shown: xr.Dataset) -> np.ndarray:
    return np.sqrt((shown["semi_major"] ** 2 - shown["semi_minor"] ** 2).clip(min=0).values)


def _foci(atlas: Atlas, cube: xr.Dataset, shown: xr.Dataset, shrink: float) -> np.ndarray:
    along = shrink * _focal_distance(shown)[:, None] * [1, -1]
    return _on_page(atlas, cube, shown, along, np.zeros_like(along))


def _on_page(
    atlas: Atlas, cube: xr.Dataset, shown: xr.Dataset, along: np.ndarray, across: np.ndarray
) -> np.ndarray:
    """Points [I, K, 2] so many kilometres along and across each location's long axis."""
    bearing = shown["bearing"].values[:, None] + np.degrees(np.arctan2(across, along))
    lon, lat = (np.repeat(cube[k].values[:, None], along.shape[1], 1) for k in ("lon", "lat"))
    lon, lat, _ = GLOBE.fwd(lon, lat, bearing, np.hypot(along, across))
    return atlas.project(lon, lat)
