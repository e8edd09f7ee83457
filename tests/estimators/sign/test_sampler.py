import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from simstudy.estimators.sign.cones import Cones, Rows, unit
from simstudy.estimators.sign.normal_tail import log_tail, tail_mean
from simstudy.estimators.sign.rotations import draw_rotations
from simstudy.estimators.sign.tilting import propose, tilt


def sample(groups, draws, seed=0):
    cones = Cones(Rows.join([rows[None] for rows in groups]), Rows.join([rows[None, :0] for rows in groups]))
    return draw_rotations(cones, np.random.default_rng(seed), wanted=draws, max_tries=10**7)


def plain_rejection(groups, tries):
    """Haar rotations from scipy's recipe, QR with a positive diagonal; a column may be negated."""
    size = groups[0].shape[1]
    q, r = np.linalg.qr(np.random.default_rng(1).standard_normal((tries, size, len(groups))))
    q = q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None]
    passes = np.ones(tries, bool)
    for shock, rows in enumerate(groups):
        q[:, :, shock] *= np.sign(q[:, :, shock] @ rows[0])[:, None]
        passes &= (q[:, :, shock] @ rows.T > 0).all(axis=1)
    return q[passes].T


def rows(count, size, seed, lean=0.0):
    return np.random.default_rng(seed).standard_normal((count, size)) + lean


@pytest.mark.parametrize(
    "groups",
    [
        [rows(4, 4, 0)],
        [rows(2, 5, 1)],
        [rows(1, 3, 2)],
        [rows(12, 3, 3, lean=0.8)],
        [np.array([[1.0, 0, 0], [0, 1, 0], [0.1, -1, 0]])],
        [rows(2, 4, 4), rows(3, 4, 5)],
        [rows(1, 3, 6), rows(2, 3, 7), rows(2, 3, 8)],
    ],
    ids=["square", "few", "half space", "dependent", "wedge", "two shocks", "whole rotation"],
)
def test_the_law_and_the_acceptance_rate_are_those_of_plain_rejection(groups):
    ours, plain = sample(groups, 20_000), plain_rejection(groups, 200_000)
    size = plain.shape[1]
    directions = np.vstack([np.eye(size), *groups])
    tests = [
        stats.ks_2samp(direction @ mine, direction @ theirs).pvalue
        for mine, theirs in zip(ours.columns, plain, strict=True)
        for direction in directions
    ]
    assert min(tests) > 0.001 / len(tests)
    error = np.sqrt(1 / plain.shape[2] + 1 / 20_000)
    assert 20_000 / ours.plain_tries == pytest.approx(plain.shape[2] / 200_000, rel=4 * error)


@pytest.mark.parametrize("angle", [1.0, 1e-2, 2e-4])
def test_a_thin_wedge_is_drawn_uniformly_in_few_tries(angle):
    found = sample([np.array([[0.0, 1.0], [np.sin(angle), -np.cos(angle)]])], 20_000)
    x, y = found.columns[0]
    assert stats.kstest(np.arctan2(y, x) / angle, "uniform").pvalue > 0.001
    assert 20_000 / found.plain_tries == pytest.approx(angle / np.pi, rel=0.02)
    assert found.tries < 40_000


@given(size=st.integers(1, 8), count=st.integers(1, 12), flatness=st.integers(0, 6), seed=st.integers(0, 999))
def test_no_proposal_exceeds_the_bound(size, count, flatness, seed):
    cone = rows(count, size, seed) * np.logspace(0, -flatness, size)
    (_, slopes, shift, rank, log_bound), z = (
        (part[..., 0] for part in tilt(unit(cone[None]))),
        np.empty((size + 3, 2000)),
    )
    propose(slopes, shift[:rank], float(log_bound), np.random.default_rng(seed), 2000, z)
    assert log_bound <= np.log(0.5) + 1e-9
    assert -np.inf < z[-1].max() <= 1e-6


@given(size=st.integers(3, 6), shocks=st.integers(1, 3), seed=st.integers(0, 999))
def test_columns_are_orthonormal_and_admissible(size, shocks, seed):
    groups = [rows(1 + (shock == 1), size, seed + shock) for shock in range(shocks)]
    columns = sample(groups, 50, seed).columns
    np.testing.assert_allclose(columns.T.mT @ columns.T, np.tile(np.eye(shocks), (50, 1, 1)), atol=1e-10)
    assert all((cone @ own >= 0).all() for cone, own in zip(groups, columns, strict=True))


def test_the_tabulated_tail_is_the_normals():
    floors = np.r_[np.linspace(-30, 30, 4001), np.nextafter(25, 0), 25, 1e3]
    np.testing.assert_allclose([*map(log_tail, floors)], stats.norm.logsf(floors), rtol=0, atol=1e-10)


def test_the_tabulated_mean_of_the_tail_is_the_normals():
    floors = np.r_[np.linspace(-9, 25, 4001), np.nextafter(25, 0), 30, 1e3]
    exact = np.sqrt(2 / np.pi) / special.erfcx(floors / np.sqrt(2))
    np.testing.assert_allclose([*map(tail_mean, floors)], exact, rtol=1e-12)
    assert tail_mean(-np.inf) < 1e-100
    assert np.isnan(tail_mean(np.nan))


@given(size=st.integers(1, 6), count=st.integers(0, 9), seed=st.integers(0, 999))
def test_a_cones_tilt_does_not_depend_on_the_cones_beside_it(size, count, seed):
    cones = np.stack([rows(count, size, seed + i, 1.0) * np.logspace(0, -(i % 4), size) for i in range(19)])
    cones[3, 1:], cones[7] = 0.0, np.nan
    together = tilt(unit(cones))
    for i, cone in enumerate(cones):
        for part, alone in zip(together, tilt(unit(cone[None])), strict=True):
            np.testing.assert_allclose(part[..., i], alone[..., 0], rtol=1e-7, atol=1e-9)
