"""Output tables as Arrow tables and data frames, with months and reasons written as on the topics."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

import numpy as np
import polars as pl
import pyarrow as pa

from processors.columnar.buffers import joined_texts
from processors.columnar.grouping import group_rows
from processors.columnar.table import Ints, Table, map_texts, shared
from processors.domain.fields import Kind
from processors.domain.money import DECIMALS
from processors.domain.output_values import AS_TEXT

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

IDS = ("account_id", "entry_id", "alert_id")
"""Texts that seldom repeat."""
_TYPES: dict[Kind, type[pl.DataType]] = {Kind.WHOLE: pl.Int64, Kind.FLAG: pl.Boolean, Kind.FRACTION: pl.Float64}
_SAFE_TO_SCALE = (2**63 - 1) // 10 ** max(DECIMALS.values())
_FORMULA_START = r"^[=+\-@\t\r]"
_FORMULA_WITHIN = r'([;\t\r\n][ "]*)([=@]|[-+][0-9.,]*[^0-9.,;\t\r\n])'
"""A spreadsheet that splits on semicolons or tabs starts a cell there, whatever our quotes say."""


def schema_of(columns: Mapping[str, Kind]) -> dict[str, type[pl.DataType]]:
    return {name: _TYPES.get(kind, pl.String) for name, kind in columns.items()}


def money_columns(columns: Mapping[str, Kind]) -> list[str]:
    return [name for name, kind in columns.items() if kind is Kind.MONEY]


def places_of(table: Table) -> int:
    """The decimal places that its currencies need."""
    return max((DECIMALS[currency] for currency in shared(table["currency"])[0]), default=2)


def arrow_of(table: Table, columns: Mapping[str, Kind], places: int) -> pa.Table:
    """With money as decimals of so many places, and texts other than ids as codes into a dictionary."""
    scale = 10 ** (places - map_texts(table["currency"], DECIMALS.__getitem__))
    arrays = {}
    for name, kind in columns.items():
        values = table[name]
        if kind is Kind.MONEY:
            arrays[name] = _decimals(values, scale, places)
        elif kind in AS_TEXT:
            arrays[name] = _named(values, AS_TEXT[kind])
        elif kind in _TYPES:
            cells = values.tolist() if values.dtype == object else values
            arrays[name] = pl.Series(cells, dtype=_TYPES[kind], nan_to_null=True).to_arrow()
        elif name in IDS:
            arrays[name] = _texts(values.tolist())
        else:
            arrays[name] = _coded(*shared(values.astype(object, copy=False)))
    return pa.Table.from_arrays(list(arrays.values()), list(arrays))


def frame_of(table: Table, columns: Mapping[str, Kind]) -> pl.DataFrame:
    """With money as text."""
    frame = pl.DataFrame(arrow_of(table, columns, places_of(table))).cast({pl.Categorical: pl.String})
    return with_money_as_text(frame, columns, shared(table["currency"])[0])


def with_money_as_text(frame: Frame, columns: Mapping[str, Kind], currencies: Collection[str]) -> Frame:
    """Each amount to the places of its row's currency, which is one of these."""
    first, *others = sorted({DECIMALS[currency] for currency in currencies}) or [2]

    def text(name: str) -> pl.Expr:
        written = pl.col(name).cast(pl.Decimal(38, first)).cast(pl.String)
        for places in others:
            own = pl.col("currency").is_in([each for each in currencies if DECIMALS[each] == places])
            written = pl.when(own).then(pl.col(name).cast(pl.Decimal(38, places)).cast(pl.String)).otherwise(written)
        return written

    return frame.with_columns(map(text, money_columns(columns)))


def for_spreadsheets(frame: Frame, columns: Mapping[str, Kind]) -> Frame:
    """Text that a spreadsheet would take for a formula gets a quote in front, and empty text is an empty cell."""
    names = (name for name, kind in columns.items() if kind in (Kind.TEXT, Kind.DATE, Kind.REASONS))
    texts = [pl.col(name).str.replace_all(_FORMULA_WITHIN, "${1}'${2}") for name in names]
    return frame.with_columns(
        text.cast(pl.String).str.replace(_FORMULA_START, "'$0").replace("", None) for text in texts
    )


def _decimals(minor_units: Any, scale: Ints, places: int) -> pa.Array:
    """Arrow holds each as a whole number of 128 bits."""
    size = max(int(minor_units.max(initial=0)), -int(minor_units.min(initial=0)))
    if minor_units.dtype != np.int64 or size > _SAFE_TO_SCALE:
        exact = [int(amount) * factor for amount, factor in zip(minor_units.tolist(), scale.tolist(), strict=True)]
        words: Any = b"".join(amount.to_bytes(16, "little", signed=True) for amount in exact)
    else:
        words = np.zeros((len(minor_units), 2), np.int64)
        if size:  # most drivers are 0 in most months
            words[:, 0], words[:, 1] = minor_units * scale, minor_units >> 63
    return pa.Array.from_buffers(pa.decimal128(38, places), len(minor_units), [None, pa.py_buffer(words)])


def _named(values: Ints, name: Callable[[int], str]) -> pa.Array:
    position, first = group_rows([values.astype(np.int64, copy=False)])
    return _coded([name(int(value)) for value in values[first]], position)


def _coded(texts: list[str], position: Ints) -> pa.Array:
    # Not through `pa.array`, which loads pandas where that is installed.
    codes = pa.Array.from_buffers(pa.int32(), len(position), [None, pa.py_buffer(position.astype(np.int32))])
    return pa.DictionaryArray.from_arrays(codes, _texts(texts), safe=False)


def _texts(texts: list[str]) -> pa.Array:
    data, bounds = joined_texts(texts)
    return pa.Array.from_buffers(pa.large_string(), len(texts), [None, pa.py_buffer(bounds), pa.py_buffer(data)])
