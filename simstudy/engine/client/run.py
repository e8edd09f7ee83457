"""A run from start to end."""

import time
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy.cube import open_cube
from simstudy.cube.manifest import Manifest
from simstudy.cube.store import Location, open_store
from simstudy.cube.writer import Writer
from simstudy.engine.client.cluster.connection import check_workers, connect
from simstudy.engine.client.cluster.futures import Tasks
from simstudy.engine.client.cluster.interpreters import check_interpreters
from simstudy.engine.client.cluster.retries import Dispatcher
from simstudy.engine.client.garbage import collecting_seldom
from simstudy.engine.client.progress import ProgressDisplay, counted
from simstudy.engine.client.resuming.changes import labels_meant
from simstudy.engine.client.resuming.growth import correction_notice, reopen_failed
from simstudy.engine.client.resuming.scenario_loader import ScenarioLoader
from simstudy.engine.client.scheduling.job_queue import JobQueue
from simstudy.engine.client.signals import stopping_on_sigterm
from simstudy.engine.common.shipment import pack
from simstudy.errors import CubeError
from simstudy.study import Study
from simstudy.study.files import as_study
from simstudy.study.plan import Plan
from simstudy.study.planning import plan_study

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

_TASKS_PER_THREAD = 2
_COMMIT_SECONDS = 120.0
_HEAD_START = 5.0  # seconds
_LISTED = 3


def run(
    study: Study | Location,
    out: Location | None = None,
    *,
    replications: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    redo: str | Sequence[str] = (),
    retry_failed: bool = False,
    progress: bool = True,
    storage_options: Mapping[str, Any] | None = None,
) -> "xr.Dataset":
    """Run a study, and store its results in a cube.

    Only what the cube lacks is computed, so the same call continues a stopped run, or adds new replications,
    estimators and scenarios. The numbers do not depend on the workers, or on how often the run was stopped.
    An estimator that fails on a dataset fails that replication alone, and ``status`` lists why.

    Args:
        study: A ``Study``, a study file's path, or a shipped study's name.
        out: The cube's folder, or an fsspec URL such as ``s3://bucket/name.zarr``. By default it is
            ``results/<name>.zarr``.
        replications: The number of replications, in place of the study's.
        workers: The number of processes on this machine. By default there is one for each core.
        scheduler: The address of a Dask scheduler, whose cluster then does the work.
        client: A Dask ``Client``, in place of ``scheduler``. It is left open.
        redo: The labels of estimators whose stored results are to be discarded and computed again. ``"var"``
            also stands for ``"var/1"``, ``"var/4"`` and so on.
        retry_failed: Whether to compute the failed replications again.
        progress: Whether to show the progress and any notices.
        storage_options: Settings for the fsspec file system of a URL, such as credentials.

    Returns:
        The cube, as ``open_cube`` gives it. Its ``estimate`` is [scenario, estimator, replication, shock,
        response, horizon].

    Raises:
        InputError: The study has a mistake.
        CubeError: The cube holds the results of a study that differs, is damaged, or is being written.
        ClusterError: The cluster cannot be reached, or its workers have other versions.

    Example:
        >>> cube = simstudy.run("study.toml", "study.zarr", replications=60, progress=False)
        >>> cube.estimate.dims
        ('scenario', 'estimator', 'replication', 'shock', 'response', 'horizon')
        >>> cube.estimate.shape
        (1, 2, 60, 1, 3, 9)
    """
    study = as_study(study, replications)
    out = default_cube(study) if out is None else out
    plan = plan_study(study, outline=True)
    redone = labels_meant([redo] if isinstance(redo, str) else redo, plan)
    shipment = pack(plan)
    store = open_store(out, storage_options)
    with stopping_on_sigterm(), collecting_seldom(), connect(workers, scheduler, client) as connected:
        check_workers(connected, shipment.versions)
        check_interpreters(connected, plan)
        with Writer.hold(store, Manifest(seed=study.seed, horizon=study.horizon)) as writer:
            loader = ScenarioLoader(writer, plan, redone)
            if retry_failed:
                loader.notices.append(reopen_failed(writer, loader.slots, study.replications))
            queue = JobQueue(writer, plan, loader)
            try:
                with ProgressDisplay(progress) as display, closing(Tasks(connected, shipment)) as tasks:
                    dispatcher = Dispatcher(tasks)
                    _work_through(loader, queue, dispatcher, writer, display)
            except BaseException as error:
                with suppress(CubeError):
                    writer.commit()
                if isinstance(error, KeyboardInterrupt):
                    error.add_note(f"All finished work is kept in {store}. Run the study again to continue.")
                raise
            writer.commit()
    _tell_of_faults(dispatcher, plan, display)
    if queue.corrected_limits:
        display.say(correction_notice("limit", queue.corrected_limits))
    for problem, count in queue.problems.items():
        display.say(f"Warning ({counted(count, 'scenario')}): {problem}")
    return open_cube(out, storage_options=storage_options)


def default_cube(study: Study) -> Path:
    return Path("results") / f"{study.name}.zarr"


def _work_through(
    loader: ScenarioLoader, queue: JobQueue, dispatcher: Dispatcher, writer: Writer, display: ProgressDisplay
) -> None:
    began = committed = time.monotonic()
    said: set[str] = set()
    while True:
        threads = dispatcher.threads()
        while len(dispatcher) < _TASKS_PER_THREAD * max(1, threads):
            jobs, scenarios = queue.next_task(max(1, threads))
            if not jobs:
                break
            dispatcher.send(jobs, scenarios)
        display.update(queue.computed, queue.left, queue.failed, threads)
        while loader.notices:
            display.say(loader.notices.pop(0))
        for warning in queue.warnings.keys() - said:
            display.say(f"Warning: {warning} (first in the scenario {queue.warnings[warning]})")
            said.add(warning)
        for worker in dispatcher.health.aside.keys() - said:
            display.warn(
                f"the worker {worker} is set aside, and others do its work: {dispatcher.health.aside[worker]}"
            )
            said.add(worker)
        if not dispatcher and loader.is_done:
            return
        # Building more scenarios holds Python's lock, and would keep the first results from arriving.
        is_starting = bool(dispatcher) and not queue.computed and time.monotonic() - began < _HEAD_START
        if settled := list(dispatcher.receive(timeout=0.5 if loader.is_done or is_starting else 0)):
            queue.record(settled)
        elif not is_starting:
            loader.step()
        if time.monotonic() - committed > _COMMIT_SECONDS:
            writer.commit()
            committed = time.monotonic()


def _tell_of_faults(dispatcher: Dispatcher, plan: Plan, display: ProgressDisplay) -> None:
    health = dispatcher.health
    if relieved := {worker: fault for worker, fault in health.relieved.items() if worker not in health.aside}:
        (worker, fault), *others = relieved.items()
        more = f" and {counted(len(others), 'other')}" if others else ""
        display.warn(f"work that failed on the worker {worker}{more} was done elsewhere: {fault}")
    for (estimator, fault), count in dispatcher.hopeless.most_common(_LISTED):
        display.warn(
            f"{plan.entries[estimator].label} failed on {counted(count, 'replication')}, on every worker "
            f"that tried: {fault}\nIf the machines were at fault, put that right and add --retry-failed."
        )
