"""The options that say how to build the credit cycle index, for `fit cycle` and `backtest`."""

from typing import Annotated, Any

from typer import Option


def _column(flag: str, text: str) -> Any:
    return Option(flag, metavar="COLUMN", help=text, rich_help_panel="The cycle")


Variables = Annotated[list[str] | None, _column("--variable", "In the index; repeat it. By default all of numbers.")]
Levels = Annotated[list[str] | None, _column("--level", "Read as it stands, and not as its relative change.")]
Growth = Annotated[str | None, _column("--growth", "Rises in good times. By default GDP.")]
Regressors = Annotated[list[str] | None, _column("--on", "Forecasts the index. By default unemployment, or GDP.")]
