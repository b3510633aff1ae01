"""How to read a user's files, and the command-line options that say so."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option


@dataclass(frozen=True)
class Reading:
    """Each field is an option of every command that takes a table."""

    encoding: Annotated[
        str | None, Option(help="The files' encoding, such as cp1252.", rich_help_panel="Reading files")
    ] = None
    mapping: Annotated[Path | None, Option(metavar="FILE", help="A mapping file.", rich_help_panel="Reading files")] = (
        None
    )
    layout: Annotated[str | None, Option(help="uci-cards", rich_help_panel="Reading files")] = None


def reads_tables(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `Reading`, which it receives together as its keyword argument `reading`."""
    signature, options = inspect.signature(command), inspect.signature(Reading).parameters

    @functools.wraps(command)
    def with_reading(**arguments: Any) -> None:
        reading = Reading(**{name: arguments.pop(name) for name in options})
        command(**arguments, reading=reading)

    parameters = [each for each in signature.parameters.values() if each.name != "reading"]
    parameters += [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in options.values()]
    with_reading.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_reading.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_reading
