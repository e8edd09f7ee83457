"""``simstudy run``."""

import os
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from simstudy.errors import InputError

_INTERRUPTED = 130
_MESSAGES = 5


def command(
    study: Annotated[str, typer.Argument(help="A study file, or the name of a shipped study.")],
    out: Annotated[
        str | None,
        typer.Option(metavar="CUBE", help="The cube's folder or URL; results/NAME.zarr by default."),
    ] = None,
    replications: Annotated[
        int | None, typer.Option(metavar="N", help="The number of replications, in place of the study's.")
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="The number of local processes; one for each core by default."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run on the Dask cluster whose scheduler is at this address."),
    ] = None,
    redo: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ESTIMATOR",
            help="Discard this estimator's stored results, and compute them again. May be repeated.",
        ),
    ] = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Compute the failed replications again.")
    ] = False,
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Fit the study's DGP to this data file; repeat for several."),
    ] = None,
) -> None:
    """Run a study, and store its results in a cube.

    If the cube exists, only what it lacks is computed, so the same command continues a stopped run or adds
    new estimators and replications. The run ends with a table of errors, and writes figures beside the cube.
    """
    from simstudy.engine.client.garbage import collecting_seldom
    from simstudy.engine.client.signals import stopping_on_sigterm

    try:
        with stopping_on_sigterm(), collecting_seldom():
            from simstudy.engine.client.run import default_cube, run
            from simstudy.study import load_study
            from simstudy.study.files import as_study

            loaded = as_study(load_study(Path(study), data=data or None), replications)
            out = os.fspath(default_cube(loaded)) if out is None else out
            run(loaded, out, workers=workers, scheduler=scheduler, redo=redo or (), retry_failed=retry_failed)
            _conclude(out)
    except (KeyboardInterrupt, SystemExit) as stop:
        # With --redo the same command would start those estimators over.
        again = "the same command without --redo" if redo else "the same command"
        print(f"\nStopped. All finished work is kept; run {again} to continue.", file=sys.stderr)
        if isinstance(stop, SystemExit):
            raise
        raise typer.Exit(_INTERRUPTED) from None


def _conclude(out: str) -> None:
    from rich.console import Console

    from simstudy.analysis import closing_table, write_figures
    from simstudy.cube import open_cube
    from simstudy.engine import status

    cube, progress = open_cube(out), status(out, quick=True)
    print(progress.headline())
    if listing := progress.listing(_MESSAGES, with_expected=False):
        print(f"\n{listing}")
        print(f"See `simstudy status {shlex.quote(out)}` and `simstudy replay`.")
    print()
    Console().print(closing_table(cube))
    print(f"\nCube: {out}", flush=True)
    folder = _figure_folder(out)
    try:
        figures = write_figures(cube, folder)
    except InputError as error:
        print(f"Warning: no figures: {error}", file=sys.stderr)
    else:
        print(f"Figures: {len(figures)} in {folder}")


def _figure_folder(out: str) -> Path:
    """Beside the cube, or under results/ if that is on object storage."""
    path = Path(os.path.normpath(out.removeprefix("file://"))).expanduser()
    path = path.resolve() if path.name in ("", "..") else path
    parent = Path("results") if "://" in out.removeprefix("file://") else path.parent
    return parent / f"{path.name.removesuffix('.zarr')}-figures"
