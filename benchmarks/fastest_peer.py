"""SVARs and their bands against tsecon, which is written in Rust. Each row first compares the answers."""

from functools import partial

import numpy as np
import tsecon

from benchmarks.harness import Row, cpu_seconds, duration
from simstudy import Study, use

LEVEL, DRAWS, TURNS = 0.9, 1000, 15
SMALL = {"size": 5, "lags": 4, "periods": 200, "horizon": 20}
LARGE = {"size": 6, "lags": 12, "periods": 400, "horizon": 48}
PROXY = {"identify": use("proxy", instrument="z"), "target": {"shocks": ["y0"], "scale": {"y0": 1.0}}}
SIGNS = [(variable, 0, horizon, "+") for variable in range(3) for horizon in range(3)]
# The mean gap between two sides' ends, as a share of the band's width, that their own draws can explain.
MONTE_CARLO = 0.05


class Race:
    """One estimator on a block of simulated datasets, as a worker gets them, and its peer on a few."""

    def __init__(self, datasets, size, lags, periods, horizon, identify="cholesky", target=None, **options):
        economy = use(
            "var", variables=[f"y{i}" for i in range(size)], coefficients=[0.6 * np.eye(size) + 0.2 / size]
        )
        plan = Study(
            seed=1,
            replications=datasets,
            periods=periods,
            horizon=horizon,
            dgp=economy,
            proxies={"z": {"shock": "y0", "noise": 0.5}},
            target=target or {},
            estimators={"svar": use("svar", lags=lags, identify=identify, **options)},
        ).plan()
        self.entry, self.batch = plan.entries[0], plan.scenarios[0].simulate(1, range(datasets))
        self.sizes = {"lags": lags, "horizon": horizon}
        self.data = [
            (each[:, :size].copy(), each[:, size].copy()) for each in self.batch.values[: 1 + datasets // 16]
        ]

    def ours(self):
        self.batch.cache.clear()
        return self.entry.run(self.batch, catch=False)

    def our_ends(self):
        """The first dataset's, [2, horizon, response, shock] as tsecon has them."""
        found = self.ours()
        return np.stack([found.lower[0, ..., 0].T, found.upper[0, ..., 0].T])

    def row(self, name, peer, target):
        """The two take turns, so that a slow spell of the machine falls on both."""
        turns = [
            (cpu_seconds(self.ours, 2), cpu_seconds(lambda: [peer(*each) for each in self.data], 1))
            for _ in range(TURNS)
        ]
        self.seconds, theirs = np.min(turns, axis=0) / [len(self.batch), len(self.data)]
        return Row(name, duration(self.seconds), f"tsecon, {duration(theirs)}", theirs / self.seconds, target)


def require_same(ours, theirs, tolerance):
    """Both are a band's two ends."""
    ours, theirs = np.reshape(ours, (2, -1)), np.reshape(theirs, (2, -1))
    width = theirs[1] - theirs[0]
    free = width > 1e-12
    np.testing.assert_allclose(ours[:, ~free], theirs[:, ~free], atol=1e-9)
    gap = np.mean(np.abs(ours - theirs)[:, free] / width[free])
    if not gap < tolerance:
        raise AssertionError(f"the bands differ from tsecon's by {gap:.2g} of their width, on average")


def described(sizes):
    return "{size} series, {lags} lags, {periods} periods, {horizon} horizons".format(**sizes)


def multiply_rate():
    """The core's floating-point operations a second, in BLAS's product of two large matrices."""
    matrix = np.random.default_rng(0).standard_normal((768, 768))
    return 2 * len(matrix) ** 3 / cpu_seconds(partial(np.matmul, matrix, matrix), 10)


def operations(size, lags, periods, horizon):
    """Those of one draw: simulate, take cross-products by the lag structure, factor, solve and respond."""
    slopes, columns = size * size * lags, 1 + size * (lags + 1)
    passes = (periods - lags) * (2 * slopes + size * size)
    return 2 * (passes + columns**3 / 6 + size * (columns - size) ** 2 / 2 + size * horizon * slopes)


def residual_bootstrap(sizes, datasets):
    race = Race(datasets, **sizes, bands=use("residual_bootstrap", draws=DRAWS, levels=[LEVEL]))

    def peer(y, z):
        return tsecon.var_irf_bands(y, **race.sizes, method="bootstrap", n_boot=DRAWS, alpha=1 - LEVEL)

    # simstudy rescales the residuals to the errors' variance, which tsecon leaves as they are.
    observations = sizes["periods"] - sizes["lags"]
    inflation = np.sqrt(observations / (observations - sizes["size"] * sizes["lags"] - 1))
    theirs = peer(*race.data[0])
    require_same(race.our_ends() / inflation, [theirs["lower"], theirs["upper"]], MONTE_CARLO)
    yield race.row(f"Residual bootstrap, {DRAWS:,} draws; {described(sizes)}", peer, 15)
    rate, limit = DRAWS * operations(**sizes) / race.seconds, multiply_rate()
    yield Row(
        "Its share of the core's matrix-multiply rate",
        f"{rate / 1e9:.1f} GFLOP/s",
        f"BLAS, {limit / 1e9:.1f} GFLOP/s",
        rate / limit,
    )


def block_bootstrap():
    race = Race(
        4, **SMALL, **PROXY, bands=use("block_bootstrap", draws=DRAWS, levels=[LEVEL], block_length=9)
    )

    def peer(y, z):
        return tsecon.proxy_svar_bands(y, z, **race.sizes, n_boot=DRAWS, alpha=1 - LEVEL, block_length=9)

    theirs = peer(*race.data[0])
    require_same(race.our_ends(), [theirs["lower_efron"], theirs["upper_efron"]], MONTE_CARLO)
    return race.row(f"Proxy SVAR, block bootstrap, {DRAWS:,} draws", peer, 15)


def delta(sizes, datasets):
    race = Race(datasets, **sizes, bands=use("delta", levels=[LEVEL]))

    def peer(y, z):
        return tsecon.var_irf_bands(y, **race.sizes, alpha=1 - LEVEL)

    theirs = peer(*race.data[0])
    require_same(race.our_ends(), [theirs["lower"], theirs["upper"]], 1e-9)
    return race.row(f"Delta bands; {described(sizes)}", peer, 8)


def anderson_rubin():
    race = Race(128, **SMALL, **PROXY, bands=use("anderson_rubin", levels=[LEVEL]))

    def peer(y, z):
        return tsecon.proxy_ar_sets(y, z, **race.sizes, alpha=1 - LEVEL)

    # tsecon takes the slopes' errors as Gaussian, so the two agree only as samples grow.
    long = Race(1, **SMALL | {"periods": 50_000}, **PROXY, bands=use("anderson_rubin", levels=[LEVEL]))
    cells = peer(*long.data[0])["cells"]
    require_same(
        long.our_ends(), [[[cell[end] for cell in row] for row in cells] for end in ("lower", "upper")], 0.01
    )
    return race.row("Anderson-Rubin sets", peer, 8)


def sign_posterior():
    identify = use("sign", horizons=[0, 2], restrictions={"y0": {"y0": "+", "y1": "+", "y2": "+"}})
    bands = use("posterior", draws=DRAWS, acceptance="per_draw", levels=[LEVEL])
    race = Race(4, **SMALL, identify=identify, target={"shocks": ["y0"]}, prior={"own_lag": 0.0}, bands=bands)

    def peer(y, z):
        return tsecon.sign_restricted_svar(y, SIGNS, **race.sizes, n_draws=DRAWS)

    quantiles = np.array(peer(*race.data[0])["quantiles"])[:, :, 0]
    require_same(race.our_ends(), [quantiles[..., 0], quantiles[..., -1]], MONTE_CARLO)
    return race.row(f"Posterior with sign restrictions, {DRAWS:,} draws", peer, 12)


def fit_and_responses():
    race = Race(512, **SMALL)

    def peer(y, z):
        return tsecon.var_irf(y, **race.sizes)

    np.testing.assert_allclose(race.ours().estimate[0].T, peer(*race.data[0]), atol=1e-9, rtol=0)
    return race.row("A VAR's fit and responses", peer, 10)


def measure():
    yield from residual_bootstrap(SMALL, 4)
    yield from residual_bootstrap(LARGE, 1)
    yield block_bootstrap()
    yield delta(SMALL, 128)
    yield delta(LARGE, 8)
    yield anderson_rubin()
    yield sign_posterior()
    yield fit_and_responses()
