"""The newest signals, in plain words."""

import pandas as pd

from pyro_stgp.phrases import counted, some

_TOLD = 10  # clusters


def in_words(places: pd.DataFrame, clusters: pd.DataFrame) -> str:
    """Of each disease's newest period."""
    ends = places.groupby("disease")["date"].max() if "disease" in places else None
    last, period = places["date"].max(), places.attrs.get("period", "week")
    newest = clusters[clusters["date"] == (last if ends is None else clusters["disease"].map(ends))]
    live = int((newest["status"] != "over").sum())
    lines = [
        f"{period.title()} to {last}: {counted(live, 'cluster') if live else 'nothing unusual'}."
    ]
    for row in newest[:_TOLD].to_dict("records"):
        disease = f"{row['disease']}, " if "disease" in row else ""
        lines.append(
            f"  {disease}{row['status']}: {some(row['names'].split(';'), 3)}. "
            f"{_number(row['cases'])} against {_number(row['expected'])} expected from the "
            f"{period} to {row['start']}; by chance once in {row['recurrence']:,} {period}s. "
            f"{row['note']}".rstrip()
        )
    return "\n".join(lines + [f"  And {len(newest) - _TOLD:,} more."] * (len(newest) > _TOLD))


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
