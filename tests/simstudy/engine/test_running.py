import asyncio
import json
import subprocess
import threading

import numpy as np
import psutil
import pytest
import xarray as xr

import simstudy
from simstudy import vary
from simstudy.cube import flatten, messages
from simstudy.engine.client.cluster.connection import local_client
from simstudy.engine.client.scheduling.block_sizes import BlockSizer
from simstudy.engine.common.jobs import BlockJob, Outcome
from simstudy.errors import ClusterError, CubeError, InputError
from simstudy.plugins import Estimates


def test_the_cube_holds_what_a_plain_loop_computes(study, plugin, run):
    estimators = {"a": plugin("rich", levels=[0.9, 0.5]), "b": plugin("Batched", target={"responses": ["r"]})}
    small = study(periods=vary(30, 40), replications=150, estimators=estimators)
    cube, plan = flatten(run(small)), small.plan()
    for scenario in plan.scenarios:
        for entry in plan.entries:
            direct = entry.run(scenario.simulate(small.seed, range(150)))
            own = cube.sel(
                scenario=scenario.label, estimator=entry.label, response=list(entry.target.responses)
            )
            np.testing.assert_array_equal(own.estimate, direct.estimate)
            np.testing.assert_array_equal(own.truth, plan.truths[scenario.label, entry.label].value)
            np.testing.assert_array_equal(own.status == 3, direct.failed(150))
            for name, values in direct.stats.items():
                np.testing.assert_array_equal(own.stats.sel(stat=name), values)
            if entry.label == "a":
                np.testing.assert_array_equal(own.lower.sel(level=[0.9, 0.5]), direct.lower)
                np.testing.assert_array_equal(own.band_kind.sel(level=[0.9, 0.5]), direct.band_kind)
                np.testing.assert_array_equal(own.quantiles.sel(probability=[0.75, 0.25]), direct.quantiles)
                np.testing.assert_array_equal(own.draws, direct.draws)
    second = cube.sel(estimator="b")
    assert second.estimate.sel(response="y").isnull().all() and second.lower.isnull().all()
    expected = second.stats.sel(stat="first").mean("replication")
    np.testing.assert_allclose(second.limit.sel(response="r", shock="y", horizon=0), expected)


def test_failures_and_warnings_are_stored_with_their_messages(study, plugin, run):
    cube = run(study(replications=60, estimators={"a": plugin("rich")}))
    chance = cube.stats.sel(stat="chance").squeeze().values
    expected = np.select([np.isnan(chance), chance > 0.8], [3, 2], 1)
    np.testing.assert_array_equal(cube.status.squeeze(), expected)
    found = messages(cube).groupby(["status", "message"]).replication.apply(list).to_dict()
    assert found == {
        (3, "ValueError: no luck at all"): np.flatnonzero(expected == 3).tolist(),
        (2, "UserWarning: weak [bold]"): np.flatnonzero(chance > 0.8).tolist(),
        (2, "UserWarning: very weak"): np.flatnonzero(chance > 0.9).tolist(),
    }


def test_one_worker_and_two_give_identical_cubes(study, plugin, run, tmp_path):
    svar = simstudy.use("svar", lags="bic", identify="cholesky")
    estimators = {"svar": svar, "rich": plugin("rich"), "slow": plugin("plain", pause=0.002)}
    small = study(periods=vary(50, 60), replications=150, estimators=estimators)
    xr.testing.assert_identical(run(small), simstudy.run(small, tmp_path / "two", workers=2).load())


def test_the_local_cluster_opens_no_port_and_leaves_no_process(study, plugin, tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    (tmp_path / "meeting").mkdir()
    me, small = (
        psutil.Process(),
        study(estimators={"a": plugin("threads", meeting=str(tmp_path / "meeting"))}),
    )
    # psutil 6 gave it its present name.
    connections = getattr(psutil.Process, "net_connections", None) or psutil.Process.connections
    before = {each.laddr for each in connections(me)}
    with local_client(2) as client:
        cube = simstudy.run(small, tmp_path / "cube", client=client)
        pids = np.unique(cube.stats.sel(stat="pid")).astype(int).tolist()
        sockets = [each for process in [me, *map(psutil.Process, pids)] for each in connections(process)]
        listening = {each.laddr for each in sockets if each.status == psutil.CONN_LISTEN} - before
    assert not listening
    assert len(pids) == 2 and me.pid not in pids and not any(map(psutil.pid_exists, pids))
    assert (cube.stats.sel(stat="threads") == 1).all()


SCRIPT = """
import numpy as np, simstudy

def mine(data, target, rng):
    return np.full(target.shape, 4.0)

dgp = simstudy.use("var", variables=["y"], coefficients=[[[0.5]]])
study = simstudy.Study(seed=1, replications=5, periods=20, horizon=1, dgp=dgp, estimators={"mine": mine})
print(float(simstudy.run(study, workers=1).estimate.mean()))
"""


def test_a_script_needs_no_main_guard_and_prints_no_warning(start, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    process = start("script.py", cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    assert process.communicate() == ("4.0\n", "")
    assert (tmp_path / "results" / "study.zarr").is_dir()


def test_an_estimator_may_carry_large_data(study, run):
    table = np.arange(100_000.0)
    cube = run(study(estimators={"a": lambda data, target, rng: np.full(target.shape, table[-1])}))
    assert (cube.estimate == 99_999).all()


def test_it_runs_inside_an_event_loop_as_in_a_notebook(study, tmp_path):
    async def cell():
        return simstudy.run(study(), tmp_path / "cube", workers=1)

    assert (asyncio.run(cell()).status == 1).all()


def test_facts_about_each_model_are_stored_and_warnings_shown_once(study, run, capsys):
    def model(weight):
        # y = e + weight * e(-1) recovers e only if the weight is under one; else R² is 1 / weight².
        matrices = {"transition": [[0, 0], [1, 0]], "impact": [[1], [0]], "loading": [[1, weight]]}
        return simstudy.StateSpace(
            variables=["y"], shocks=["e"], **matrices, info={"size": weight, "scale": "x"}
        )

    cube = run(study(dgp=simstudy.use(model, weight=vary(0.5, 2.0, 4.0))))
    np.testing.assert_allclose(cube.invertibility.squeeze(), [1, 1 / 4, 1 / 16], atol=1e-6)
    assert not cube.singular.any()
    assert cube["size"].values.tolist() == [0.5, 2, 4] and set(cube["info.scale"].values) == {"x"}
    assert capsys.readouterr().err.count("no VAR in these series") == 1
    assert json.loads(cube.attrs["versions"])["numpy"] == np.__version__


def test_no_warning_is_given_of_a_shock_that_every_estimator_observes(study, plugin, run, capsys):
    matrices = {"transition": [[0, 0], [1, 0]], "impact": [[1], [0]], "loading": [[1, 2]]}
    model = simstudy.StateSpace(variables=["y"], shocks=["e"], **matrices)
    estimators = {"a": plugin("plain", variables=["z", "y"])}
    cube = run(study(dgp=model, proxies={"z": {"shock": "e"}}, estimators=estimators))
    assert cube.invertibility.item() == pytest.approx(1 / 4) and not capsys.readouterr().err


def test_a_limit_that_raises_costs_no_estimate(study, plugin, run, capsys):
    cube = run(study(estimators={"a": plugin("BadLimit")}))
    assert (cube.status == 1).all() and "limit" not in cube
    assert "no limit for a: ValueError: no limit here" in capsys.readouterr().err


def test_a_module_that_has_changed_since_the_last_run_is_loaded_again(study, run, tmp_path, monkeypatch):
    def reads_module(data, target, rng):
        return np.full(target.shape, __import__("changing").VALUE)

    monkeypatch.syspath_prepend(tmp_path)
    for value in (1, 22):
        (tmp_path / "changing.py").write_text(f"VALUE = {value}")
        assert (run(study(estimators={"a": reads_module}), f"cube{value}").estimate == value).all()


@pytest.mark.parametrize("content", ["notes.txt", "zarr.json", "record/notes.txt"])
def test_a_folder_that_is_no_cube_is_left_untouched(study, run, files, tmp_path, content):
    (tmp_path / "cube" / content).parent.mkdir(parents=True)
    (tmp_path / "cube" / content).write_text("mine")
    with pytest.raises(CubeError, match="is not a simstudy cube"):
        run(study())
    assert files(tmp_path) == {tmp_path / "cube" / content: b"mine"}


def test_bad_requests_write_nothing(study, client, tmp_path):
    lock = threading.Lock()
    requests = [
        (study(), {"workers": 0}, InputError, "workers must be"),
        (study(), {"scheduler": "127.0.0.1:1", "client": client}, InputError, "not both"),
        (study(), {"replications": 0}, InputError, "replications"),
        (study(), {"redo": "plian"}, InputError, "Did you mean 'plain'"),
        (study(), {"scheduler": "no address:x"}, ClusterError, "cannot reach"),
        (study(estimators={"a": lambda data, target, rng: lock}), {}, InputError, "a cannot be sent"),
    ]
    for small, options, error, text in requests:
        with pytest.raises(error, match=text):
            simstudy.run(small, tmp_path / "cube", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "seconds", "draws", "expected"),
    [
        ({}, 1e-6, 1, 1024),
        ({}, 0.1, 1, 16),
        ({}, 10, 1, 1),
        ({"periods": 100_000}, 1e-6, 1, 8),
        ({}, 1e-6, 10_000, 16),
        ({"time_limit": 1}, 0.01, 1, 16),
    ],
)
def test_blocks_are_bounded_by_time_and_memory(study, changes, seconds, draws, expected):
    sizer, job = BlockSizer(study(**changes).plan()), BlockJob(0, range(256), (0,))
    assert sizer.block_size(job, 2.0) == 1
    result = Estimates(np.zeros((256, 2, 2, 3)), draws=np.broadcast_to(0.0, (256, 2, 2, 3, draws)))
    sizer.note(job, Outcome({0: result}, {-1: 0.0, 0: 256 * seconds}))
    assert sizer.block_size(job, 2.0) == expected
