"""The `stagewire` command. Each module in commands/ adds the commands of its `app`, and imports its work when run."""

import atexit
import gc
import pkgutil
import sys
from importlib import import_module
from types import ModuleType
from typing import Annotated

import typer

from stagewire import __version__, commands
from stagewire.commands._help import ByTask
from stagewire.output.console import show_logs

NOTHING_DONE = 2


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


def build(only: str | None = None) -> typer.Typer:
    """With the commands of all modules, or of only one."""
    app = typer.Typer(cls=ByTask, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def stagewire(
        version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
    ) -> None:
        """IFRS 9 stages, expected credit loss and journal entries from monthly loan events.

        `stagewire COMMAND --help` has each command's options, and an example.
        """

    if only:
        app.add_typer(import_module(f"{commands.__name__}.{only}").app)
    else:
        _add_commands(app, commands)
    return app


def _add_commands(app: typer.Typer, package: ModuleType) -> None:
    """A package is a group of commands under its name, with its docstring for help."""
    for found in pkgutil.iter_modules(package.__path__):
        if found.name.startswith("_"):  # what commands share
            continue
        module = import_module(f"{package.__name__}.{found.name}")
        if found.ispkg:
            group = typer.Typer(no_args_is_help=True, help=module.__doc__)
            _add_commands(group, module)
            app.add_typer(group, name=found.name)
        else:
            app.add_typer(module.app)


def _prepare_for_run() -> None:
    """Tune the process, and keep the collector from going through the libraries: as they load, later and at the end."""
    from stream.config.memory import share_one_heap, spare_idle_threads, spare_linear_algebra

    share_one_heap(at_any_size=True)
    spare_idle_threads()
    spare_linear_algebra()
    sys.setswitchinterval(0.0005)  # a thread waits for its turn after every short call to polars
    gc.disable()
    import_module("stagewire.batch.runner")
    gc.freeze()
    gc.set_threshold(10_000)
    gc.enable()
    atexit.register(gc.freeze)


def main(arguments: list[str] | None = None) -> None:
    show_logs()
    is_run = arguments is None and sys.argv[1:2] == ["run"] and "--help" not in sys.argv
    try:
        if is_run:
            _prepare_for_run()
        build("run" if is_run else None)(arguments, prog_name="stagewire")
    except Exception as error:
        from processors.errors import StagewireError

        if isinstance(error, OSError) and error.strerror:
            print(f"error: {f'{error.filename}: ' if error.filename else ''}{error.strerror}", file=sys.stderr)
        elif isinstance(error, StagewireError):
            print(f"error: {error}", file=sys.stderr)
        else:
            sys.excepthook(*sys.exc_info())  # our fault, so with its stack trace; but status 1 would mean rejects
        sys.exit(NOTHING_DONE)
