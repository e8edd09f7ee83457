"""Getting a path, a cube or a selection of one into the form that the analysis reads."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np
import xarray as xr
from dask.core import flatten as flat_keys
from dask.local import get_sync

from simstudy.analysis.measures.truths import estimand_names, groups_by_truth, rounding_of, size_of
from simstudy.cube import flatten, open_cube
from simstudy.errors import CubeError, InputError, require_known
from simstudy.linear import Array, Indices
from simstudy.plugins import BandKind

CubeLike = xr.Dataset | str | os.PathLike[str]

CELL = ("scenario", "shock", "response", "horizon")
"""With the estimator, these name a cell: one number that each replication estimates."""
PATHS = ("path", "path_above", "path_below")
WORKING = ("tolerance", "size", "divisor", "signed", "left_out", "family", "winsorised", "banded", *PATHS)

_MOST_RUNS = 200
_SMALL = 10**8  # bytes


def opened(cube: CubeLike) -> xr.Dataset:
    if isinstance(cube, str | os.PathLike):
        return open_cube(cube)
    if not isinstance(cube, xr.Dataset):
        raise InputError(f"expected a cube or its path, not a {type(cube).__name__}")
    if missing := [name for name in ("estimate", "truth", "status") if name not in cube]:
        raise InputError(f"this is not a cube: it lacks {', '.join(missing)}")
    return cube


def prepared(cube: CubeLike, relative: bool = False) -> xr.Dataset:
    """The cube with every dimension, its truth in memory, and the ``WORKING`` variables.

    ``tolerance`` is what counts as rounding; ``size`` is the root mean square of the truth over horizons;
    errors are divided by ``divisor``; a variance share is not ``signed``; averages omit ``left_out`` cells.
    They omit an estimator's fixed cells too, unless ``ranked`` is there to say which cells errors use.
    The truths of a ``family`` of estimators differ at most in scale or sign, so their relative errors
    compare. Where truths differ at all, the coordinate ``estimand`` names each estimator's.
    """
    if "divisor" in (source := opened(cube)).data_vars:
        return source
    flat = _with_options_apart(flatten(source))
    if lost := [dim for dim in (*CELL, "replication") if dim not in flat["estimate"].dims]:
        raise InputError(f"the selection has lost its {lost[0]} labels; select without drop=True")
    if empty := [dim for dim, size in flat["estimate"].sizes.items() if not size]:
        raise InputError(f"the selection holds no {empty[0]}")
    truth = loaded(flat["truth"]).transpose("scenario", "estimator", *CELL[1:])
    size = xr.Variable(truth.dims[:-1], size_of(truth.values))
    names, quantities, scales = (labels(flat, name) for name in ("estimator", "quantity", "scale"))
    alike, family = groups_by_truth(truth.values.swapaxes(0, 1), quantities, scales)
    if any(alike):
        flat = flat.assign_coords(estimand=("estimator", estimand_names(alike, names, quantities, scales)))
    if "lower" in flat and "band_kind" not in flat:
        given = flat["lower"].notnull() & flat["upper"].notnull()
        kind = xr.where(given, BandKind.INTERVAL.value, BandKind.ABSENT.value)  # type: ignore[no-untyped-call]
        flat = flat.assign(band_kind=kind.astype(np.int8))
    if flat["status"].nbytes < _SMALL:
        flat = flat.assign(status=loaded(flat["status"]))
    return flat.assign(
        truth=truth,
        tolerance=(size.dims, rounding_of(truth.values)),
        size=size,
        divisor=size if relative else xr.DataArray(1.0),
        signed=("estimator", [scale != "none" for scale in labels(flat, "scale")]),
        left_out=False,
        family=("estimator", family),
        winsorised=False,
    )


def with_banded(cube: xr.Dataset) -> xr.Dataset:
    """With ``banded``: whether an estimator gives a band in a cell at all, in any scenario or replication."""
    if "banded" in cube or "band_kind" not in cube:
        return cube
    if cube["band_kind"].nbytes < _SMALL:
        cube = cube.assign(band_kind=loaded(cube["band_kind"]))
    given = (cube["band_kind"] != BandKind.ABSENT.value) & cube["status"].isin([1, 2])
    return cube.assign(banded=loaded(given.any(["scenario", "replication"]).rename("band_kind")))


def main_levels(cube: xr.Dataset) -> dict[int, int]:
    """For each estimator with bands, the position of its level nearest 90%."""
    if "banded" not in (cube := with_banded(cube)):
        return {}
    given = cube["banded"].any(CELL[1:]).transpose("estimator", "level").values
    distance = np.where(given, np.abs(cube["level"].values - 0.9), np.inf)
    return {
        int(estimator): int(distance[estimator].argmin()) for estimator in np.flatnonzero(given.any(axis=1))
    }


def on_one_scale(cube: xr.Dataset) -> xr.Dataset:
    """With errors relative to the size of the truth, or as they are where that is zero throughout."""
    return cube.assign(divisor=cube["size"].fillna(1))


def _with_options_apart(flat: xr.Dataset) -> xr.Dataset:
    """Prefix what describes a scenario, since an option may be called ``size`` or ``omega``."""
    facts = json.loads(flat.attrs.get("info", "[]"))
    along = [
        name for name, values in flat.coords.items() if values.dims == ("scenario",) and name != "scenario"
    ]
    return flat.rename_vars({name: f"{'info' if name in facts else 'option'}:{name}" for name in along})


def loaded(array: xr.DataArray) -> xr.DataArray:
    """Read it in this thread, whatever Dask client is active."""
    with _reading(array.name):
        return array.compute(scheduler="synchronous")


@contextmanager
def _reading(name: object) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, ValueError) as error:
        raise CubeError(f"the cube's {name} cannot be read, and may be damaged: {error}") from error


def _transposed(variable: Any, axes: list[int]) -> Array:
    """Each block of a lazy ``xr.Variable`` goes straight to its place, which spares a copy of them all."""
    if not variable.chunks:
        return np.asarray(variable.values).transpose(axes)
    lazy, values = variable.data, np.empty([variable.shape[axis] for axis in axes], variable.dtype)
    put, keys = values.transpose(np.argsort(axes)).__setitem__, lazy.__dask_keys__()
    places = product(*([slice(*ends) for ends in pairwise([0, *accumulate(each)])] for each in lazy.chunks))
    blocks = zip(places, flat_keys(keys), strict=True)  # type: ignore[no-untyped-call]
    tasks = {("put", at): (partial(put, place), key) for at, (place, key) in enumerate(blocks)}
    get_sync({**lazy.__dask_optimize__(lazy.__dask_graph__(), keys), **tasks}, list(tasks))
    return values


def read(cube: xr.Dataset) -> dict[str, Array]:
    """One estimator's variables as arrays [scenario, shock, response, horizon, (other), replication]."""
    arrays = {}
    for name, variable in cube.variables.items():
        other = [dim for dim in variable.dims if dim not in (*CELL, "replication")]
        dims = [*CELL, *other, "replication"]
        with _reading(name):
            values = _transposed(variable, [variable.dims.index(dim) for dim in dims if dim in variable.dims])
        values = values[tuple(slice(None) if dim in variable.dims else None for dim in dims)]
        arrays[str(name)] = np.broadcast_to(
            values, (*(cube.sizes[dim] for dim in CELL), *values.shape[len(CELL) :])
        )
    return arrays


def picked(cube: xr.Dataset, **positions: Indices) -> xr.Dataset:
    """As ``isel``, with a slice for each run of positions, so that nothing else is read or copied."""
    is_lazy = "estimate" in cube and cube["estimate"].chunks is not None
    for dim, each in positions.items():
        runs = np.split(each, np.flatnonzero(np.diff(each) != 1) + 1)
        if len(runs) > _MOST_RUNS or (len(runs) > 1 and not is_lazy):
            cube = cube.isel({dim: each})
            continue
        parts = [cube.isel({dim: slice(run[0], run[-1] + 1) if len(run) else slice(0)}) for run in runs]
        alike = {"data_vars": "minimal", "coords": "minimal", "compat": "override", "join": "override"}
        cube = parts[0] if len(parts) == 1 else xr.concat(parts, dim, **alike)  # type: ignore[call-overload]
    return cube


def vouched(cube: xr.Dataset) -> xr.Dataset:
    """Without messages, and blank where a replication did not succeed: a pending one may hold values."""
    cube, succeeded = cube.drop_vars("message", errors="ignore"), cube["status"].isin([1, 2])
    results = [name for name in cube if "replication" in cube[name].dims and name != "status"]
    blanks = {name: BandKind.ABSENT.value if name == "band_kind" else np.nan for name in results}
    return cube.assign({name: cube[name].where(succeeded, blank) for name, blank in blanks.items()})


def counts(cube: xr.Dataset) -> xr.Dataset:
    """The numbers of replications by scenario and estimator: ``n`` succeeded, ``warned`` among them."""
    status = cube["status"]
    wanted = cube["replication"] < cube["planned"] if "planned" in cube else True
    # Each mask is summed at once, since it is as large as the status.
    ok, warned, failed = ((status == code).sum("replication") for code in (1, 2, 3))
    pending = ((status == 0) & wanted).sum("replication")
    kinds = {"n": ok + warned, "warned": warned, "failed": failed, "pending": pending}
    stacked = xr.concat(list(kinds.values()), "kind", coords="minimal")
    return loaded(stacked.rename("status").assign_coords(kind=list(kinds))).to_dataset("kind")


def labels(cube: xr.Dataset, name: str) -> list[str]:
    """A coordinate as text. A cube may lack ``estimand``, and one made by hand ``scale`` and ``quantity``."""
    if name not in cube.variables:
        return ["response" if name == "quantity" else ""] * cube.sizes["estimator"]
    return [str(label) for label in cube[name].values]


def band_marks(cube: xr.Dataset) -> list[str]:
    """What follows each estimator's name beside its coverage: a simultaneous band's is that of a path."""
    if "simultaneous_bands" not in cube.coords:
        return [""] * cube.sizes["estimator"]
    return [" (whole path)" if simultaneous else "" for simultaneous in cube["simultaneous_bands"].values]


def descriptors(cube: xr.Dataset) -> dict[str, str]:
    """The coordinate that holds each option of the scenarios and each fact about them, by its name."""
    names = [name for name in map(str, cube.coords) if name.startswith(("option:", "info:"))]
    return {name.partition(":")[2]: name for name in names}


def varied_options(cube: xr.Dataset) -> dict[str, str]:
    """Those of the ``descriptors`` that are options with more than one value."""
    return {
        name: key
        for name, key in descriptors(cube).items()
        if key.startswith("option:") and len(set(cube[key].values)) > 1
    }


def recorded(cube: xr.Dataset, name: str) -> dict[str, Any]:
    """The cube's record of its ``study`` or its ``versions``."""
    return dict(json.loads(cube.attrs.get(name, "{}")))


def evenly(positions: Array, most: int) -> Array:
    """At most ``most`` of ``positions``, evenly spaced."""
    chosen: Indices = np.linspace(0, len(positions) - 1, min(most, len(positions))).round().astype(int)
    return positions[chosen]


def selected(cube: CubeLike, choices: Iterable[str]) -> xr.Dataset:
    """The part of a cube that choices such as ``horizon=0,4`` or ``periods=200`` name."""
    flat = flatten(opened(cube))
    for choice in choices:
        name, _, wanted = (part.strip() for part in choice.partition("="))
        require_known([name], map(str, flat.coords), "name to select by")
        values = flat[name].values
        texts = [_spelling(str(value)) for value in values]
        # A scenario's label holds commas of its own.
        words = [_spelling(word.strip()) for word in ([wanted] if wanted in texts else wanted.split(","))]
        require_known(words, dict.fromkeys(texts), name)
        flat = flat.isel({flat[name].dims[0]: np.flatnonzero(np.isin(texts, words))})
    return flat


def _spelling(word: str) -> str:
    """One way to write each number and truth value, so that 1.0 selects 1."""
    try:
        return f"{float(word):.15g}"
    except ValueError:
        return word.lower() if word in ("True", "False") else word
