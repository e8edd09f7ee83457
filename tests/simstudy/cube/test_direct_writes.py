import errno
import os
import resource
import signal

import numpy as np
import pytest
import xarray as xr

import simstudy
from simstudy.cube import direct_writes
from simstudy.cube.store import RECORD, Folder
from simstudy.errors import CubeError

pytestmark = pytest.mark.skipif(not hasattr(os, "O_DIRECT"), reason="the system has no direct writes")


@pytest.fixture
def store(tmp_path, monkeypatch):
    """One that has written much already."""
    monkeypatch.setattr(direct_writes, "_CACHED", 0)
    (tmp_path / RECORD).mkdir()
    return Folder(tmp_path)


def test_files_of_any_length_hold_their_bytes(store):
    rng = np.random.default_rng(0)
    for size in (2**20, 2**20 + 1, 5 * 2**20 + 4095, 2**20 + 4097, 10):
        content = rng.bytes(size)
        store.write("a/b", content[:7], memoryview(content)[7:-1], b"", content[-1:])
        assert store.read("a/b") == content


@pytest.mark.parametrize("code", [errno.EINVAL, errno.ENOTSUP])
def test_a_file_system_that_refuses_them_gets_plain_writes(store, monkeypatch, code):
    tries = []

    def refuse(self, path, flags):
        tries.append(path)
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(direct_writes.DirectWrites, "_open", refuse)
    for key in "ab":
        store.write(key, key.encode() * 2**21)
        assert store.read(key) == key.encode() * 2**21
    assert len(tries) == 1


@pytest.mark.parametrize("room", [2**20, 2**20 + 100])
def test_a_full_disk_leaves_the_old_file(store, room):
    store.write("a", b"old")
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(CubeError, match="All finished work is kept"):
            store.write("a", bytes(2**22))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert (store.read("a"), store.names(RECORD)) == (b"old", [])


def test_a_cube_that_is_grown_with_them_equals_a_plain_one(tmp_path, monkeypatch):
    study = simstudy.Study(
        seed=1,
        replications=3000,
        periods=30,
        horizon=60,
        dgp=simstudy.use("var", variables=["x", "y"], coefficients=[0.5 * np.eye(2)]),
        estimators={"var": simstudy.use("svar", lags=1, identify="cholesky")},
    )
    plain = simstudy.run(study, tmp_path / "plain.zarr", workers=1, progress=False)
    monkeypatch.setattr(direct_writes, "_CACHED", 0)
    for replications in (1500, 3000):
        direct = simstudy.run(
            study, tmp_path / "d.zarr", replications=replications, workers=1, progress=False
        )
    assert max(path.stat().st_size for path in (tmp_path / "d.zarr").rglob("*")) > 2**20
    xr.testing.assert_equal(direct, plain)
