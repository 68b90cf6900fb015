"""Jobs on a Dask cluster. Data travel over its connections, so workers need no shared disk."""

import hashlib
import logging
import operator
import pickle
import signal
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import partial
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any
from uuid import uuid4

import xarray as xr

from pyro_stgp.errors import StgpError, require
from pyro_stgp.evaluation.jobs import Job

log = logging.getLogger(__name__)

# Pyro's handlers and torch's seed belong to a whole process, so its threads must take turns.
_ONE_AT_A_TIME = threading.Lock()
_PACKAGE = Path(__file__).parents[1]
_NEVER_FORECASTS = ("cli", "workflow", "report", "export", "diagnostics", "ingest")
# Of the source as it was loaded, so that the forecasts of two versions are never mixed.
CODE_DIGEST = hashlib.sha256(
    "".join(
        hashlib.sha256(file.read_bytes()).hexdigest()
        for file in sorted([*_PACKAGE.rglob("*.py"), *_PACKAGE.rglob("*.npz")])
        if file.relative_to(_PACKAGE).parts[0] not in _NEVER_FORECASTS
    ).encode()
).hexdigest()


def on_cluster(
    cube: xr.Dataset, jobs: list[Job], device: str, workers: int | None, scheduler: str | None
) -> Iterator[tuple[Job, xr.Dataset]]:
    """Each job with its forecasts, as they finish, from local `workers` or a `scheduler`'s."""
    dask = require("distributed", "dask")
    with _connected(min(workers or 0, len(jobs)), scheduler) as client:

        def send(name: str, value: Any) -> Any:
            # As a task it stays with the scheduler, where scattered data would die with their
            # worker. As bytes it needs none of our code there.
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # "large graph"
                return client.submit(pickle.loads, pickle.dumps(value), key=f"{name}-{uuid4().hex}")

        sent, code, futures = send("cube", cube), CODE_DIGEST if scheduler else None, {}
        for job in jobs:
            work = send("work", partial(_run_job, job, device, code))
            futures[client.submit(operator.call, work, sent, key=f"job-{uuid4().hex}")] = job
        for future in dask.as_completed(futures, loop=client.loop):
            try:
                made, records = future.result()
            except dask.KilledWorker as error:
                raise StgpError(
                    "one fit has killed several workers in turn, most likely by running out of "
                    "memory; give each worker more, and run the same command again"
                ) from error
            except ImportError as error:
                raise StgpError(
                    f"a worker cannot import {error.name}; install pyro-stgp, with the same "
                    "extras as here, on every worker"
                ) from error
            except (CancelledError, OSError) as error:
                raise StgpError(
                    f"{scheduler or 'the local cluster'}: the connection was lost or the work "
                    "cancelled; run the same command again"
                ) from error
            for record in records:
                logging.getLogger(record.name).handle(record)
            yield futures[future], made


def _run_job(
    job: Job, device: str, code: str | None, cube: xr.Dataset
) -> tuple[xr.Dataset, list[logging.LogRecord]]:
    """On a worker. Its warnings go back with the forecasts, since nobody reads a worker's log."""
    if code not in (None, CODE_DIGEST):
        raise StgpError("a worker has another version of pyro-stgp; install the same on them all")
    package, said = logging.getLogger("pyro_stgp"), BufferingHandler(capacity=10_000)
    said.setLevel(logging.WARNING)
    with _ONE_AT_A_TIME:
        package.addHandler(said)
        try:
            return job.run(cube, device), said.buffer
        finally:
            package.removeHandler(said)


@contextmanager
def _connected(workers: int, scheduler: str | None) -> Iterator[Any]:
    dask = require("distributed", "dask")
    with ExitStack() as stack:
        place = scheduler or stack.enter_context(_local_cluster(workers))
        try:
            client = stack.enter_context(dask.Client(place, set_as_default=False))
        except (OSError, ValueError) as error:
            raise StgpError(
                f"{scheduler}: no Dask scheduler answers there; check the address, such as "
                "tcp://HOST:8786, or use --workers for this machine"
            ) from error
        if not client.nthreads():
            log.warning("%s has no workers yet; waiting for one.", scheduler)
        yield client


def _local_cluster(workers: int) -> Any:
    # Dask has its workers return freed memory at once, and torch then spends its time on faults.
    trimming = "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_"
    with require("dask", "dask").config.set({trimming: None}), ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            # Ctrl-C reaches every process of a terminal. Workers inherit this deafness to it, so
            # that they are closed from here in good order and not each with its own traceback.
            stack.callback(
                signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN)
            )
        return require("distributed", "dask").LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,  # an equal share of memory may be too little for the largest fit
            silence_logs=logging.CRITICAL,
        )
