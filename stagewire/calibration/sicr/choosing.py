"""Which inputs a model may use, from the command line's options."""

import re
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from processors.errors import StagewireError
from processors.sicr_inputs import Series
from processors.sicr_model import ACCOUNT_NUMBERS, BEHAVIOUR, CATEGORIES, FEATURE, MACRO
from stagewire.calibration.sicr.panel import Panel, Wanted
from stagewire.tapes.reading import Reading
from stagewire.tapes.table import read_table

_DATE = re.compile(r"(?P<year>[0-9]{4})(?:[- ]?[Qq](?P<quarter>[1-4])|-(?P<month>0[1-9]|1[0-2])(?:-[0-9]{2})?)")


def choose_inputs(
    numbers: Sequence[str], categories: Sequence[str], without: Sequence[str], macro: Path | None
) -> Wanted:
    """Every input of the core, and the features that are named. A macro file gives all its series, unless some are."""
    series = read_macro(macro) if macro else {}
    for name in numbers:
        if named := MACRO.fullmatch(name):
            if named["series"] not in series:
                has = f"{macro} has {', '.join(series)}" if macro else "give --macro FILE"
                raise StagewireError(f"--input {name}: there is no such series; {has}")
        elif not name.startswith(FEATURE):
            raise StagewireError(f"--input {name}: write feature.NAME or macro.NAME; the others are in by default")
    for name in categories:
        if not name.startswith(FEATURE) or name in numbers:
            raise StagewireError(f"--category {name}: write feature.NAME, of a feature that is not an --input too")
    every_series = [] if any(map(MACRO.fullmatch, numbers)) else [f"macro.{name}" for name in series]
    groups = [*BEHAVIOUR, *ACCOUNT_NUMBERS, *numbers, *every_series], [*CATEGORIES, *categories]
    if unknown := [name for name in without if name not in groups[0] + groups[1]]:
        raise StagewireError(f"--without {unknown[0]}: the inputs are {', '.join(groups[0] + groups[1])}")
    kept = [[name for name in dict.fromkeys(group) if name not in without] for group in groups]
    return Wanted(kept[0], kept[1], series)


def check_given(panel: Panel) -> None:
    """A named input that no row has is a mistake, not an input to drop."""
    for name, values in panel.inputs.items():
        given = values != "" if name in panel.wanted.categories else values == values
        if name.startswith(FEATURE) and not given.any():
            hint = "" if name in panel.wanted.categories else " as a number; for text, use --category"
            raise StagewireError(f"no event of the tape has {name}{hint}")
        if MACRO.fullmatch(name) and not given.any():
            raise StagewireError(f"{name} has no value in or before any month of the tape")


def read_macro(path: Path) -> Series:
    """The first column holds months, dates or quarters. A quarter's value counts from its last month."""
    table = read_table([path], Reading())
    months = []
    for cell in table[:, 0].cast(pl.String).to_list():
        if not (date := _DATE.fullmatch((cell or "").strip())):
            raise StagewireError(f"{path}: its first column holds {cell!r}; write 2024-03, 2024-03-31 or 2024Q1")
        months.append(f"{date['year']}-{int(date['month'] or 3 * int(date['quarter'])):02d}")
    if len(set(months)) < len(months):
        raise StagewireError(f"{path} has {next(m for m in months if months.count(m) > 1)} twice; keep one row for it")
    series = {}
    for column in table[:, 1:]:
        if not column.dtype.is_numeric() or not column.is_finite().all():
            raise StagewireError(f"{path}: the column {column.name} holds something that is not a number")
        if values := {month: value for month, value in zip(months, column, strict=True) if value is not None}:
            series[column.name] = values
    if not series:
        raise StagewireError(f"{path} has no series: put each in a column after that of the months")
    return series
