"""Each case runs in a process of its own, under either release, and prints its figures as JSON."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
import psutil

import simstudy
from benchmarks.harness import peak_bytes
from benchmarks.largest_study.internals import JobQueue, ScenarioLoader
from benchmarks.largest_study.simulated import simulate_workers

SCENARIOS, REPLICATIONS, ESTIMATORS = 6000, 5000, 7
Figures = dict[str, float]


class _Enough(Exception):
    """The case has seen what it came for."""


def study(scenarios: int = SCENARIOS, replications: int = REPLICATIONS) -> simstudy.Study:
    shipped = simstudy.load_study("lp-versus-var")
    dgp = {**shipped.dgp, "subset": {"vary": {"from": 1, "to": scenarios}}}
    return simstudy.Study(**{**dict(shipped), "dgp": dgp, "replications": replications})


def _watch(look: Callable[[int], None]) -> None:
    """Call this with the number of datasets stored so far, whenever results have been stored."""
    record = JobQueue.record

    def recording(queue: JobQueue, *arguments: Any) -> None:
        record(queue, *arguments)
        look(queue.computed // ESTIMATORS)

    JobQueue.record = recording  # type: ignore[method-assign, assignment]


def _own_cost() -> Figures:
    me = psutil.Process()
    return {
        "cpu": time.process_time(),
        "system": me.cpu_times().system,
        "thread": time.thread_time(),
        "wall": time.time() - me.create_time(),
        "read": me.io_counters().read_chars,
        "peak": peak_bytes(),
    }


def first_result(cube: str, scenarios: int, fewest: int = 1) -> Figures:
    """With the real estimators, until so many datasets are stored. At 0, a limit counts as a result too."""
    figures: Figures = {}

    def look(datasets: int) -> None:
        if datasets >= fewest:
            figures.update(_own_cost())
            raise _Enough

    _watch(look)
    with suppress(_Enough):
        simstudy.run(study(scenarios), cube, workers=1, progress=False)
    return figures


def run(cube: str, scenarios: int, replications: int, simulated: bool) -> Figures:
    if simulated:
        simulate_workers(sleep=0)
    simstudy.run(study(scenarios, replications), cube, workers=1, progress=False)
    return _own_cost()


def files(cube: str) -> Figures:
    """Those that hold replications, and so grow with the study."""
    found = [each for name in ("estimate", "stats", "status") for each in os.walk(Path(cube, name))]
    return {
        "files": sum(len(set(names) - {"zarr.json"}) for _, _, names in found),
        "folders": sum(len(Path(folder).relative_to(cube).parts) > 2 for folder, _, _ in found),
        "fullest": max(len({*folders, *names} - {"zarr.json"}) for _, folders, names in found),
        "bytes": sum(Path(folder, name).stat().st_size for folder, _, names in found for name in names),
    }


@contextmanager
def _cluster(worker_command: Callable[[str], list[str]]) -> Iterator[tuple[str, psutil.Process]]:
    """A scheduler on loopback, and a process of workers."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "scheduler.json")
        where = ["--host", "127.0.0.1", "--port", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", "scheduler", "--scheduler-file", str(file), *where]
        started = [subprocess.Popen(command, stderr=subprocess.DEVNULL)]
        try:
            while not (file.exists() and file.read_text().endswith("}")):
                time.sleep(0.1)
            address = json.loads(file.read_text())["address"]
            started.append(
                subprocess.Popen([sys.executable, *worker_command(address)], stderr=subprocess.DEVNULL)
            )
            yield address, psutil.Process(started[0].pid)
        finally:
            for process in started:
                process.kill()
                process.wait()


def _time_building() -> Figures:
    """The running totals of the scenarios that are built while the workers run, and of the time that building
    and recording them takes. The release builds none."""
    totals = {"building": 0.0, "built": 0.0}
    if ScenarioLoader:
        step = ScenarioLoader.step

        def stepping(loader: Any) -> None:
            began, built = time.thread_time(), loader._built
            step(loader)
            totals["building"] += time.thread_time() - began
            totals["built"] += loader._built - built

        ScenarioLoader.step = stepping  # type: ignore[method-assign, assignment]
    return totals


def feed(cube: str, workers: int, threads: int, sleep: float, start: int, stop: int) -> Figures:
    """The seconds a dataset, between those numbers of stored datasets of the whole study."""
    from distributed import Client

    marks: list[Figures] = []
    options, builds = [str(workers), str(threads), str(sleep)], _time_building()
    with _cluster(lambda address: ["-m", "benchmarks.largest_study.simulated", address, *options]) as cluster:
        address, scheduler = cluster

        def look(datasets: int) -> None:
            if datasets >= (stop if marks else start):
                others = {"scheduler": sum(scheduler.cpu_times()[:2]), "datasets": datasets}
                marks.append(_own_cost() | others | builds)
            if len(marks) == 2:
                raise _Enough

        _watch(look)
        with Client(address, set_as_default=False) as client, suppress(_Enough):  # type: ignore[no-untyped-call]
            client.wait_for_workers(workers)
            simstudy.run(study(), cube, client=client, progress=False)
    first, last = marks
    each = {key: (last[key] - first[key]) / (last["datasets"] - first["datasets"]) for key in first}
    # An idle client builds scenarios far ahead, so a dataset is charged with its share of its own scenario.
    for key in ("cpu", "thread"):
        each[key] += last["building"] / max(last["built"], 1) / REPLICATIONS - each["building"]
    return each | {"peak": last["peak"]}


def summarize(cube: str, pool: list[str], threads: int | None = None) -> Figures:
    """The quickest of three calls."""
    dask.config.set(num_workers=threads)
    opened = simstudy.open_cube(cube)
    simstudy.summarize(opened.isel(replication=slice(2)), pool=pool)  # Pays for the imports.
    calls = []
    for _ in range(3):
        before = _own_cost()
        assert simstudy.summarize(opened, pool=pool)["rmse"].notnull().any()
        after = _own_cost()
        calls.append({key: after[key] - before[key] for key in ("cpu", "wall")})
    return min(calls, key=lambda call: call["cpu"])


def summarize_on_a_cluster(cube: str) -> Figures:
    from distributed import Client

    where = ["--host", "127.0.0.1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with (
        _cluster(lambda address: ["-m", "dask", "worker", address, "--nthreads", "2", *where]) as (
            address,
            _,
        ),
        Client(address) as client,  # type: ignore[no-untyped-call]
    ):
        client.wait_for_workers(1)
        return summarize(cube, [])


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
