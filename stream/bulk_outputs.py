"""An output table as bulk records, with the columns of its record's fields."""

from collections.abc import Iterator
from typing import Any

import nanoarrow
import numpy as np
from pydantic import BaseModel

from processors.columns import Ints, Table, map_texts, select, shared
from processors.event import Kind, kinds
from processors.grouping import group_rows
from processors.money import DECIMALS
from processors.periods import format_period
from processors.raw import Bytes, copy_bytes, in_place, joined_texts
from processors.reasons import reason_names
from stream.arrow_writing import column, text_column, write_stream
from stream.bulk import METADATA

_TEXT_BYTES = 1 << 20
_MOST_ROWS = 10_000
"""With these, a record stays well below the topics' limit."""


def encode_bulk(record: type[BaseModel], table: Table) -> Iterator[bytes]:
    """Currencies with the same minor unit share a record. An account has one currency, so its rows keep their order."""
    fields, decimals = kinds(record), map_texts(table["currency"], DECIMALS.__getitem__)
    table, scales = {name: table[name] for name in fields}, np.flatnonzero(np.bincount(decimals)).tolist()
    for scale in scales:
        yield from _encode(fields, table if len(scales) == 1 else select(table, decimals == scale), scale)


def _encode(fields: dict[str, Kind], table: Table, scale: int) -> Iterator[bytes]:
    rows = len(table["currency"])
    texts = {
        name: _texts(table[name], kind)
        for name, kind in fields.items()
        if kind in (Kind.TEXT, Kind.PERIOD, Kind.REASONS)
    }
    widest = sum(int(np.diff(bounds).max()) for _, bounds, _ in texts.values())
    step = min(_MOST_ROWS, _TEXT_BYTES // widest)
    for start in range(0, rows, step):
        part, columns = slice(start, start + step), {}
        for name, kind in fields.items():
            if name in texts:
                columns[name] = _text_column(*texts[name][:2], texts[name][2][part])
            else:
                columns[name] = _number_column(np.ascontiguousarray(table[name][part]), kind, scale)
        yield write_stream(columns, min(step, rows - start), METADATA)


def _texts(values: np.ndarray, kind: Kind) -> tuple[Bytes, Ints, Ints]:
    """The distinct texts, the bounds between them, and each row's position among them."""
    if kind is Kind.TEXT:
        names, position = shared(values)
    else:
        position, first = group_rows([values])
        found = values[first].tolist()
        names = [format_period(each) if kind is Kind.PERIOD else ";".join(reason_names(each)) for each in found]
    return *joined_texts(names), position


def _text_column(buffer: Bytes, bounds: Ints, position: Ints) -> Any:
    lengths = np.diff(bounds)[position]
    data = np.empty(lengths.sum(), np.uint8)
    _gather(buffer, bounds, position, data)
    return text_column(data, lengths)


def _number_column(values: np.ndarray, kind: Kind, scale: int) -> Any:
    if kind is Kind.FLAG:
        return column(nanoarrow.bool_(), len(values), np.packbits(values.astype(np.bool_), bitorder="little"))
    if kind is Kind.FRACTION:
        values = values.astype(np.float64)
        return column(nanoarrow.float64(), len(values), values, present=~np.isnan(values))
    values = values.astype(np.int64, copy=False)
    if kind is Kind.WHOLE:
        return column(nanoarrow.int64(), len(values), values)
    return column(nanoarrow.decimal128(38, scale), len(values), np.stack([values, values >> 63], 1).ravel())


@in_place
def _gather(buffer: Bytes, bounds: Ints, position: Ints, out: Bytes) -> None:
    at = 0
    for each in position:
        at = copy_bytes(out, at, buffer, bounds[each], bounds[each + 1] - bounds[each])
