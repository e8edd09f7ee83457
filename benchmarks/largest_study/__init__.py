"""What surrounds the arithmetic of ``lp-versus-var`` at 6,000 scenarios by 5,000 replications.

Times are the processor time of the client, against release 0.1.0 in the same run. It needs the clone's
history, Linux and 12 GB of disk.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.harness import Row, duration
from benchmarks.largest_study.release import ROOT, unpacked

SCENARIOS, REPLICATIONS, PILOT, WORKERS = 6000, 5000, 20, 250
SECONDS_A_DATASET = 0.0027
FEW = 12
"""The scenarios of the cubes that are run to their full length."""


def case(side: str, folder: Path, name: str, cube: str, *arguments: Any) -> dict[str, float]:
    """``side`` is ``ours`` or ``release``; each has its own cube of that name."""
    path = [str(unpacked())] * (side == "release") + [str(ROOT)]
    call = [name, json.dumps([str(folder / f"{side}-{cube}"), *arguments])]
    command = [sys.executable, "-m", "benchmarks.largest_study.cases", *call]
    printed = subprocess.check_output(
        command, cwd=folder, env=os.environ | {"PYTHONPATH": os.pathsep.join(path)}
    )
    return dict(json.loads(printed))


def _both(folder: Path, name: str, cube: str, *arguments: Any) -> list[dict[str, float]]:
    return [case(side, folder, name, cube, *arguments) for side in ("ours", "release")]


def _faster(name: str, ours: dict[str, float], release: dict[str, float], target: float | None) -> Row:
    return Row(name, duration(ours["cpu"]), duration(release["cpu"]), release["cpu"] / ours["cpu"], target)


def starting(folder: Path) -> Iterator[Row]:
    _both(folder, "first_result", "warm", 1)  # Compiles the kernels.
    yield _faster("First result, 6,000 scenarios", *_both(folder, "first_result", "new", SCENARIOS), 5)
    _both(folder, "run", "short", SCENARIOS, 2, True)
    again = _both(folder, "run", "short", SCENARIOS, 2, False)
    yield _faster("Running a finished study again, 6,000 scenarios of 2 replications", *again, 5)


def feeding(folder: Path) -> Iterator[Row]:
    ours = case("ours", folder, "feed", "fed", 5, WORKERS // 5, 1, 600_000, 1_600_000)
    # The release takes many minutes to get past its first small blocks on so many workers. Ten quicker ones
    # give it full blocks at once.
    release = case("release", folder, "feed", "fed", 1, 10, 10 / WORKERS, 30_000, 130_000)
    for key, part in {"cpu": "", "system": ", in the kernel", "thread": ", in the main thread"}.items():
        each = [f"{figures[key] * 1e6:.1f} µs a dataset" for figures in (ours, release)]
        yield Row(f"The client's time for a stored dataset{part}", *each, release[key] / ours[key])
    fed = [SECONDS_A_DATASET / figures["cpu"] for figures in (ours, release)]
    yield Row("Workers that one client can feed", f"{fed[0]:.0f}", f"{fed[1]:.0f}", fed[0], WORKERS)
    relayed = SECONDS_A_DATASET / ours["scheduler"]
    yield Row("Workers whose results one scheduler can relay", f"{relayed:.0f}", "", relayed, WORKERS)
    busy = SECONDS_A_DATASET / ours["wall"]
    yield Row("Of 250 simulated workers, those kept busy by the clock", f"{busy:.0f}", "", busy)
    resumed = _both(folder, "first_result", "fed", SCENARIOS, 0)
    sizes = [each["bytes"] for each in _both(folder, "files", "fed")]
    read = [
        f"{each['read'] / 1e9:.2f} GB of {size / 1e9:.2f}" for each, size in zip(resumed, sizes, strict=True)
    ]
    yield Row("Resuming: the share of the cube read first", *read, resumed[0]["read"] / sizes[0], 0.05, True)
    yield _faster("Resuming: time to the first result", *resumed, None)


def storing_and_summarising(folder: Path) -> Iterator[Row]:
    _both(folder, "run", "grown", FEW, PILOT, True)
    times = SCENARIOS / FEW
    for cube, how in (("whole", "run whole"), ("grown", "grown from a pilot")):
        _both(folder, "run", cube, FEW, REPLICATIONS, True)
        found = _both(folder, "files", cube)
        texts = [f"{times * each['files']:,.0f} in {times * each['folders']:,.0f} folders" for each in found]
        entries = times * (found[0]["files"] + found[0]["folders"])
        yield Row(f"Files and folders at full size, {how}", *texts, entries, 150_000, True)
        fullest = [times * each["fullest"] for each in found]
        texts = [f"{each:,.0f}" for each in fullest]
        yield Row(f"Entries in the fullest folder, {how}", *texts, fullest[0], 10_000, True)
    for how, pool in (("in each cell", []), ("pooled over scenarios", ["scenario"])):
        yield _faster(f"summarize on one thread, {how}", *_both(folder, "summarize", "whole", pool, 1), 3)
    cores = [each["cpu"] / each["wall"] for each in _both(folder, "summarize", "whole", [])]
    yield Row("summarize: cores kept busy", *(f"{each:.1f}" for each in cores), cores[0])
    remote = _both(folder, "summarize_on_a_cluster", "whole")
    yield _faster("summarize with a cluster attached: the client's time", *remote, None)


def measure() -> list[Row]:
    rows = []
    for part in (starting, feeding, storing_and_summarising):
        with tempfile.TemporaryDirectory() as folder:
            rows += part(Path(folder))
    return rows
