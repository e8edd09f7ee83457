"""A cube that release 0.2.0 wrote from ``format_2/study.toml`` opens whole, resumes and grows.

Its run was stopped after the first scenario. ``opened.npz`` holds what that release read from it.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import simstudy
from simstudy.cube import flatten

RELEASED = Path(__file__).with_name("format_2")


@pytest.fixture
def cube(tmp_path):
    shutil.unpack_archive(RELEASED / "cube.zip", tmp_path)
    return tmp_path / "cube.zarr"


def test_it_opens_whole_here_and_in_plain_xarray(cube):
    opened, plain = flatten(simstudy.open_cube(cube)), xr.open_zarr(cube, consolidated=False)
    released = np.load(cube.with_name("opened.npz"))
    assert {"estimate", "lower", "draws", "set_lower", "total", "stats", "message", "limit"} <= set(released)
    for name, values in released.items():
        np.testing.assert_array_equal(opened[name].values.astype(values.dtype), values)
    np.testing.assert_array_equal(plain.estimate.sel(response=opened.response.values), released["estimate"])


def test_it_resumes_and_grows_into_a_fresh_one(cube, client):
    old = flatten(simstudy.open_cube(cube)).load()
    assert 0 < (old.status == 0).mean() < 1
    study = simstudy.load_study(RELEASED / "study.toml")
    changes = {
        "replications": 9,
        "periods": simstudy.vary(120, 140, 160),
        "estimators": {**study.estimators, "new": simstudy.use("svar", identify="cholesky")},
    }
    larger = simstudy.Study(**{**dict(study), **changes})
    grown, fresh = (
        flatten(simstudy.run(larger, out, client=client)).load() for out in (cube, cube.with_name("new.zarr"))
    )
    xr.testing.assert_equal(grown.message, fresh.message)
    xr.testing.assert_allclose(grown.drop_vars("message"), fresh.drop_vars("message"), rtol=1e-8, atol=1e-10)
    kept = grown.estimate.sel(scenario=old.scenario, estimator=old.estimator, replication=old.replication)
    np.testing.assert_array_equal(kept.where(old.status > 0), old.estimate)
