"""What all figures share: their axes, title and legend, and a shaded map."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.path import Path as Outline

from pyro_stgp.cube.calendar import MONTHS, Calendar
from pyro_stgp.cube.contract import is_simulated
from pyro_stgp.errors import StgpError
from pyro_stgp.report.atlas import Atlas, rings
from pyro_stgp.report.style import BLANK, GREY, INK
from pyro_stgp.storage import PathLike, atomic


def save(figure: Figure | Axes, path: PathLike, dpi: int = 200) -> None:
    """Write a figure to a file.

    Parameters
    ----------
    figure : matplotlib.figure.Figure or matplotlib.axes.Axes
        The figure, or any of its axes.
    path : path
        Its suffix gives the format, such as .png, .pdf or .svg.
    dpi : int
        Pixels to an inch.

    Examples
    --------
    >>> from pyro_stgp.report import figures
    >>> figures.save(figures.hotspot_map(stgp.simulate(12, 10)), "map.png", dpi=50)
    """
    whole: Any = figure.figure.figure if isinstance(figure, Axes) else figure
    if Path(path).suffix.lower()[1:] not in whole.canvas.get_supported_filetypes():
        raise StgpError(f"{path}: has no known picture format; end it in .png, .pdf or .svg")
    with atomic(path) as scratch:
        whole.savefig(scratch, dpi=dpi, bbox_inches="tight")


def axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    ax = ax or plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def finish(ax: Axes, title: str, data: xr.Dataset, columns: int = 3) -> Axes:
    """Add the title, and the legend below the axes, where it hides nothing."""
    title += " (simulated data)" * is_simulated(data)
    ax.set_title(title, loc="left", fontsize="medium", parse_math=False)  # a name may hold a $
    if ax.get_legend_handles_labels()[0]:
        drop = 34 if ax.axison else 4  # points, past any ticks and their label
        legend = ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=drop / 8.5,
            fontsize=8.5,
            ncols=columns,
            frameon=False,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return ax


def on_axis(calendar: Calendar, ends: np.ndarray) -> np.ndarray:
    """A month is drawn at its own tick, which is its first day. Its last lies at the next one's."""
    return calendar.start(ends) if calendar == MONTHS else ends


def base_map(cube: xr.Dataset, ax: Axes | None) -> tuple[Axes, Atlas]:
    """Empty axes the shape of the cube's map, with the frames of its insets and a scale bar."""
    atlas = Atlas(cube)
    left, bottom, right, top = atlas.bounds + np.array([-1, -3.5, 1, 1]) * 0.02 * atlas.size
    ax = axes(ax, (7.5, float(np.clip(6.2 * (top - bottom) / (right - left), 2.5, 6.2)) + 0.7))
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()
    small: dict[str, Any] = {"fontsize": "x-small", "color": GREY, "parse_math": False}
    for sheet in atlas.sheets[1:]:
        x, y, x1, y1 = sheet.frame
        ax.add_patch(Rectangle((x, y), x1 - x, y1 - y, fill=False, color=BLANK, linewidth=0.6))
        ax.annotate(sheet.label, (x, y), (0, -2), textcoords="offset points", va="top", **small)
    km = round_down(0.2 * (right - left))
    x, y = right - 0.02 * atlas.size, bottom + 0.01 * atlas.size
    ax.plot([x - km, x], [y, y], color=GREY, linewidth=1.2, solid_capstyle="butt")
    ax.annotate(f"{km:,g} km", (x, y), (0, 3), textcoords="offset points", ha="right", **small)
    return ax, atlas


def paint(ax: Axes, atlas: Atlas, values: np.ndarray, colours: str, norm: Normalize) -> Any:
    """Colour each location's outline, or its point, by its value."""
    style: dict[str, Any] = {"cmap": plt.get_cmap(colours).with_extremes(bad=BLANK), "norm": norm}
    crowded = len(values) > 1000
    shapes = shapely.orient_polygons(atlas.shapes[atlas.outlined])  # holes run the other way
    paths = [
        Outline.make_compound_path(
            *(Outline(ring, closed=True) for polygon in rings(shape) for ring in polygon)
        )
        for shape in shapes
    ]
    areas = PathCollection(paths, array=values[atlas.outlined], **style)
    areas.set(edgecolor=(0.3, 0.3, 0.3, 0.5), linewidth=0.08 if crowded else 0.3)
    areas.set_transform(ax.transData)
    ax.add_collection(areas, autolim=False)
    bare = np.flatnonzero(~atlas.outlined)
    bare = bare[np.argsort(np.nan_to_num(values[bare], nan=-np.inf))]  # the highest on top
    style |= {"edgecolors": GREY, "linewidths": 0.1 if crowded else 0.3}
    x, y = atlas.points[bare].T
    ax.scatter(x, y, mark_size(atlas), values[bare], plotnonfinite=True, **style)
    return areas


def shade(
    ax: Axes, atlas: Atlas, values: np.ndarray, label: str, colours: str, norm: Normalize
) -> Any:
    """`paint` with a key. Returns the colour bar."""
    areas = paint(ax, atlas, values, colours, norm)
    if np.isnan(values).any():
        ax.add_patch(Rectangle((np.nan, np.nan), 0, 0, color=BLANK, label="No data"))

    under, over = bool((values < norm.vmin).any()), bool((values > norm.vmax).any())
    extend = ("neither", "min", "max", "both")[under + 2 * over]
    bar = ax.figure.colorbar(areas, cax=ax.inset_axes((1.02, 0.2, 0.025, 0.65)), extend=extend)
    bar.set_label(label, fontsize="small", parse_math=False)
    bar.ax.tick_params(labelsize="small")
    return bar


def circle(ax: Axes, atlas: Atlas, chosen: np.ndarray, label: str) -> None:
    """Ring the chosen locations, in black on white so as to show on any colour."""
    x, y = atlas.points[chosen].T
    size = mark_size(atlas) * (0.6 if atlas.outlined.mean() > 0.5 else 1.3)
    width = float(np.clip(size / 20, 0.6, 1.0))
    ax.scatter(x, y, size, facecolors="none", edgecolors="white", linewidths=width + 0.5)
    label = f"{label} ({len(x):,})"
    ax.scatter(x, y, size, facecolors="none", edgecolors=INK, linewidths=width, label=label)


def mark_size(atlas: Atlas) -> float:
    return float(np.clip(25_000 / len(atlas.points), 1.5, 70))


def round_down(value: float) -> float:
    """The nearest of 1, 2, 5, 10, 20 and so on that is no larger."""
    power = 10 ** np.floor(np.log10(value))
    return float(max(step for step in (1, 2, 5) if step * power <= value * (1 + 1e-9)) * power)
