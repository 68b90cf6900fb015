"""One round's model-output file, to which each cube adds its targets."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pyro_stgp.errors import StgpError
from pyro_stgp.export.hub_tasks import Hub, Task, required
from pyro_stgp.phrases import some
from pyro_stgp.safe_csv import write_csv
from pyro_stgp.storage import PathLike, atomic

log = logging.getLogger(__name__)
_ID = "output_type_id"
_OUTPUT = ["output_type", _ID, "value"]


@dataclass
class HubFile:
    hub: Hub
    tasks: list[Task]  # the round's
    rows: pd.DataFrame  # as text, so that both formats spell a level or a count alike

    @classmethod
    def empty(cls, hub: Hub, date: str) -> "HubFile":
        tasks = [task for task in hub.tasks if date in task.dates]
        columns = dict.fromkeys(column for task in tasks for column in task.ids)
        return cls(hub, tasks, pd.DataFrame(columns=[*columns, *_OUTPUT], dtype=object))

    @classmethod
    def read(cls, hub: Hub, date: str, path: PathLike) -> "HubFile":
        """With the rows that the file has, if there is one."""
        file, cure = cls.empty(hub, date), "delete it to start again"
        if not Path(path).is_file() or not Path(path).stat().st_size:
            return file
        try:
            if Path(path).suffix == ".csv":
                rows = pd.read_csv(path, dtype=object, keep_default_na=False)
            else:
                rows = pq.read_table(path).to_pandas(integer_object_nulls=True)
        except (OSError, ValueError, pa.ArrowException) as error:
            raise StgpError(f"{path}: is there, and is not readable; {cure}") from error
        if set(rows) != set(file.rows):
            raise StgpError(f"{path}: is there, with other columns than the hub's; {cure}")
        file.rows = _as_text(rows)[file.rows.columns]
        dated = {task.date_column for task in file.tasks}
        odd = (file._task_of(file.rows) < 0) | (file.rows[list(dated)] != date).all(axis=1)
        if odd.any():
            raise StgpError(
                f"{path}: is there, with a row that the hub does not ask for in this round "
                f"({', '.join(file.rows[odd].iloc[0])}); {cure}"
            )
        return file

    def targets(self) -> list[str]:
        return list(
            dict.fromkeys(self.tasks[at].names[0] for at in np.unique(self._task_of(self.rows)))
        )

    def drop(self, values: Mapping[str, object], locations: Iterable[str | None]) -> None:
        """An earlier forecast of the same target, by the same cube."""
        same = self.rows["location"].isin(locations)
        for column, value in values.items():
            same &= self.rows[column] == _text(value)
        self.rows = self.rows[~same]

    def add(self, rows: pd.DataFrame, source: PathLike) -> None:
        rows = _as_text(rows.reindex(columns=self.rows.columns))
        columns = [column for column in rows if column not in _OUTPUT]
        if len(
            twice := self.rows[columns].drop_duplicates().merge(rows[columns].drop_duplicates())
        ):
            raise StgpError(
                f"{source}: another series has the same rows ({', '.join(twice.iloc[0])}); give "
                "each series its own target or task_ids"
            )
        self.rows = pd.concat([self.rows, self._numbered(rows, source)], ignore_index=True)

    def warn_of_required(self) -> None:
        """What one cube cannot give is no error, since another's turn may be still to come."""
        found, lacking = self._task_of(self.rows), {}
        for at in np.unique(found):
            task = self.tasks[at]
            for column in (*task.keys, *task.strata):
                given = set((self.rows if column in task.keys else self.rows[found == at])[column])
                if left := [v for v in required(task.ids[column]) if _text(v) not in given]:
                    lacking[column] = left
        for column, left in lacking.items():
            log.warning("The hub also requires the %s %s; add it to this file.", column, some(left))

    def write(self, path: PathLike) -> None:
        rows = self.rows.where(self.rows != "")
        if Path(path).suffix == ".csv":
            write_csv(rows, path)
            return
        types = self.hub.types
        texts = {c: pa.array(rows[c].astype(object), pa.string(), from_pandas=True) for c in rows}
        with atomic(path) as scratch:
            pq.write_table(pa.table({c: texts[c].cast(types[c]) for c in texts}), scratch)

    def _task_of(self, rows: pd.DataFrame) -> np.ndarray:
        """Each row's position among the tasks, or -1."""
        found = np.full(len(rows), -1)
        for at, task in enumerate(self.tasks):
            fits = rows["output_type"].isin(task.outputs)
            for column in {"location", *task.strata, *task.keys} & set(task.ids):
                values = [task.keys[column]] if column in task.keys else task.values(column)
                fits &= rows[column].isin([*map(_text, values)] or [""])
            found[fits.to_numpy() & (found < 0)] = at
        return found

    def _numbered(self, rows: pd.DataFrame, source: PathLike) -> pd.DataFrame:
        """With sample ids that no other compound task has. The file's own rows keep theirs.

        A path keeps its id along every column that is not in the compound set, across cubes too.
        """
        new, old = (each[each["output_type"] == "sample"] for each in (rows, self.rows))
        last = int(np.nanmax([0, *pd.to_numeric(old[_ID].unique(), errors="coerce")]))
        ids = rows[_ID].copy()
        for at, part in new.groupby(self._task_of(new)):
            task = self.tasks[at]
            rules = task.outputs["sample"]["output_type_id_params"]
            compound = rules.get("compound_taskid_set") or list(task.ids)
            # Targets that share a modelling task share its ids.
            kin = [k for k, other in enumerate(self.tasks) if other.ids is task.ids]
            held = dict(list(old[np.isin(self._task_of(old), kin)].groupby(compound)[_ID]))
            for key, given in part.groupby(compound, sort=False)[_ID]:
                draws, size = pd.factorize(given)[0], given.nunique()
                names = held[key].unique() if key in held else []
                if len(names) != size:
                    names, last = np.arange(last + 1, last + size + 1).astype(str), last + size
                ids[given.index] = np.asarray(names, object)[draws]
            if ids[part.index].str.len().max() > rules.get("max_length", np.inf):
                raise StgpError(
                    f"{source}: its samples need ids of over {rules['max_length']} characters; "
                    "leave sample out of --output-types"
                )
        return rows.assign(**{_ID: ids})


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(object).map(_text).astype(object).reset_index(drop=True)


def _text(value: object) -> str:
    if value is None or value is pd.NA or value != value or value == "NA":
        return ""
    return np.format_float_positional(value, trim="-") if isinstance(value, float) else str(value)
