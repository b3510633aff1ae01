"""Output tables as data frames, with money and months written as on the topics."""

from collections.abc import Mapping
from decimal import Decimal
from typing import TypeVar

import numpy as np
import polars as pl

from processors.columns import Ints, Table, map_texts
from processors.event import Kind
from processors.money import DECIMALS, format_money
from processors.periods import format_period
from processors.reasons import reason_names

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

_TYPES: dict[Kind, type[pl.DataType]] = {Kind.WHOLE: pl.Int64, Kind.FLAG: pl.Boolean, Kind.FRACTION: pl.Float64}
_FORMULA_START = r"^[=+\-@\t\r]"


def schema_of(columns: Mapping[str, Kind]) -> dict[str, type[pl.DataType]]:
    return {name: _TYPES.get(kind, pl.String) for name, kind in columns.items()}


def frame_of(table: Table, columns: Mapping[str, Kind]) -> pl.DataFrame:
    decimals = map_texts(table["currency"], DECIMALS.__getitem__)
    series = {}
    for name, kind in columns.items():
        values = table[name]
        if kind is Kind.MONEY and values.dtype == object:
            series[name] = pl.Series(list(map(format_money, values, table["currency"])), dtype=pl.String)
        elif kind is Kind.MONEY:
            series[name] = _money(values, decimals)
        elif kind in (Kind.PERIOD, Kind.REASONS):
            distinct, position = np.unique(values, return_inverse=True)
            texts = [format_period(each) if kind is Kind.PERIOD else ";".join(reason_names(each)) for each in distinct]
            series[name] = pl.Series(texts, dtype=pl.String).gather(position)
        else:
            cells = values.tolist() if values.dtype == object else values
            series[name] = pl.Series(cells, dtype=_TYPES.get(kind, pl.String), nan_to_null=True)
    return pl.DataFrame(series)


def for_spreadsheets(frame: Frame, columns: Mapping[str, Kind]) -> Frame:
    """Text that a spreadsheet would take for a formula gets a quote in front, and empty text is an empty cell."""
    texts = [pl.col(name) for name, kind in columns.items() if kind in (Kind.TEXT, Kind.REASONS)]
    return frame.with_columns(
        pl.when(text.str.contains(_FORMULA_START)).then("'" + text).when(text != "").then(text).name.keep()
        for text in texts
    )


def _money(minor_units: Ints, decimals: Ints) -> pl.Series:
    amounts, written = pl.Series(minor_units), pl.repeat("", len(decimals), eager=True)
    for places in np.flatnonzero(np.bincount(decimals)).tolist():
        exact = amounts.cast(pl.Decimal(38, places)) * pl.Series([Decimal(1).scaleb(-places)])
        written = exact.cast(pl.String).zip_with(pl.Series(decimals == places), written)
    return written
