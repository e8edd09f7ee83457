"""What a study will ask of the disk and of the client, from one block of each estimator."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from simstudy.cube.blocks import Block
from simstudy.cube.chunks import encode
from simstudy.cube.manifest import Manifest
from simstudy.cube.schema import VARIABLES
from simstudy.engine.client.resuming.growth import estimator_record
from simstudy.plugins import Estimator
from simstudy.study.plan import Plan

_SMALLEST_FILE = 4096
_OTHER_FILES = 17
"""Those of the manifest, and of the coordinates that every cube has. Any other coordinate has two."""
_CLIENT_BYTES_A_SECOND, _CLIENT_SECONDS_A_SCENARIO = 740e6, 0.015
"""Round figures from ``python -m benchmarks largest_study``, on a local disk."""
_LEAST_SECONDS = 10
"""With less work than this, a worker spends much of its time in starting."""


class Footprint(NamedTuple):
    files: int
    bytes: float


def footprint(plan: Plan, blocks: Sequence[Block]) -> Footprint:
    """Of a new cube in which every scenario gives results like these."""
    scenarios, replications = len(plan.scenarios), plan.study.replications
    manifest = Manifest(seed=0, horizon=0, estimators=[estimator_record(entry) for entry in plan.entries])
    given = []
    for entry, block in zip(plan.entries, blocks, strict=True):
        has_limit = type(entry.estimator).limit is not Estimator.limit
        given.append([*block.variables, "truth", *(["limit"] if has_limit else [])])
        manifest.allot(given[-1], block.labels)
    first, layout, size = plan.scenarios[0], manifest.layout(), 0.0
    coordinates = len(manifest.axes) + len(first.options) + len(first.economy.model.info)
    files = _OTHER_FILES + 2 * coordinates + len(manifest.chunks)
    for name in manifest.chunks:
        users = {slot: block for slot, block in enumerate(blocks) if name in given[slot]}
        across = {
            layout.file(name, slot, 0, 0, tile.place)
            for slot, block in users.items()
            for tile in layout.tiles(name, block.labels)
        }
        if VARIABLES[name].replicated:
            count = len(across) * scenarios * math.ceil(replications / layout.rows_in_file(name))
            each = replications * sum(
                len(encode(own.values[name])) / len(own.status) for own in users.values()
            )
        else:
            count = len(across) * math.ceil(scenarios / layout.rows_in_file(name))
            each = sum(own.values["estimate"][0].nbytes for own in users.values())
        files += count
        size += max(count * _SMALLEST_FILE, scenarios * each)
    return Footprint(files, size)


def useful_workers(plan: Plan, core_seconds: float, disk_bytes: float) -> int:
    """Beyond so many, the run is hardly shorter: they would wait for the client, or have too little to do."""
    study, scenarios = plan.study, len(plan.scenarios)
    client_seconds = disk_bytes / _CLIENT_BYTES_A_SECOND + scenarios * _CLIENT_SECONDS_A_SCENARIO
    at_once = scenarios * min(study.replications, study.precision.step if study.precision else math.inf)
    most = max(1, min(core_seconds / max(client_seconds, _LEAST_SECONDS), at_once))
    return int(float(f"{int(most):.2g}"))
