"""The command line. Each command is a module, which imports what it needs only when it runs."""

import io
import sys
import warnings
from importlib import import_module

import typer

from simstudy import __version__
from simstudy.errors import SimstudyError

__all__ = ["main"]

_COMMANDS = ("run", "report", "fit", "data", "solve", "new", "list", "check", "status", "replay", "export")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"simstudy {__version__}")
        raise typer.Exit


def _show_warning(message: Warning | str, *place: object, **more: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _root(
    version: bool = typer.Option(False, "--version", callback=_show_version, help="Show the version."),
) -> None:
    """Monte Carlo studies of impulse-response estimators."""


def main(arguments: list[str] | None = None) -> None:
    """Run one command, as typing ``simstudy`` does, and exit.

    Args:
        arguments: The words after ``simstudy``. By default they are those of the command line.

    Raises:
        SystemExit: Always. The status is 0 on success, and 2 after a mistake in the input, which gets one
            message on standard error.

    Example:
        >>> from simstudy.cli import main
        >>> try:
        ...     main(["export", "study.zarr", "--out", "measures.csv", "--measure", "rmse"])
        ... except SystemExit as stop:
        ...     print("status", stop.code)
        Wrote the measures to measures.csv
        status 0
    """
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # A Windows code page lacks the Greek letters and signs of the help texts.
        sys.stdout.reconfigure(errors="backslashreplace")
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in _COMMANDS:
        app.command(name)(import_module(f"simstudy.cli.{name}_command").command)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="simstudy")
    except SimstudyError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
