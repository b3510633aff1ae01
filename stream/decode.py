"""From JSON records to text cells.

Plain records are read as one batch by polars. Any other goes through `parsing.py`, which can say what is wrong.
Which way a record goes depends on that record alone, so batches cannot change a verdict.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from typing import cast

import numpy as np
import polars as pl

from processors.cells import JSON_NUMBER
from processors.event import EVENT_KINDS, MAX_RECORD_BYTES, Kind
from stream.parsing import Decoded, in_row_order, read_json_events

_SCHEMA = dict.fromkeys(EVENT_KINDS, pl.String)
_TEXT_FIELDS = [name for name, kind in EVENT_KINDS.items() if kind is Kind.TEXT]
_OTHER_FIELDS = [name for name, kind in EVENT_KINDS.items() if kind not in (Kind.TEXT, Kind.FEATURES)]

_STRING = r'"[^"\\\x00-\x1f]*"'
_SCALAR = rf"(?:{_STRING}|-?(?:0|[1-9][0-9]{{0,14}})(?:\.[0-9]{{1,20}})?(?:[eE]-[0-9]{{1,2}})?|true|false)"
_FEATURE = rf"{_STRING}: ?{_SCALAR}"
_MEMBER = (
    rf'(?:"(?:{"|".join(_TEXT_FIELDS)})": ?(?:{_STRING}|null)'
    rf'|"(?:{"|".join(_OTHER_FIELDS)})": ?(?:{_SCALAR}|null)'
    rf'|"features": ?(?:\{{{_FEATURE}(?:, ?{_FEATURE})*\}}|null))'
)
_PLAIN = rf"^\{{{_MEMBER}(?:, ?{_MEMBER})*\}}$"


def decode_records(
    records: Sequence[bytes | None], read_others: Callable[[list[int]], Decoded] | None = None
) -> Decoded:
    """`read_others` is given the rows that are not plain. By default they are read as JSON events."""
    texts = _as_text(records)
    plain = (texts.str.contains(_PLAIN) & (texts.str.len_bytes() <= MAX_RECORD_BYTES)).fill_null(False)
    texts, rows = texts.filter(plain), np.flatnonzero(plain.to_numpy())
    lines = b"\n".join(cast(Iterable[bytes], records if plain.all() else compress(records, plain)))
    cells = pl.read_ndjson(lines, schema=_SCHEMA) if len(rows) else pl.DataFrame(schema=_SCHEMA)
    if not (once := _names_each_field_once(texts, cells)).all():
        cells, rows = cells.filter(once), rows[once.to_numpy()]
    if len(rows) == len(records):
        return cells, rows, []

    rest = np.setdiff1d(np.arange(len(records)), rows).tolist()
    return in_row_order((cells, rows, []), read_others(rest) if read_others else read_json_events(records, rest))


def _as_text(records: Sequence[bytes | None]) -> pl.Series:
    try:
        return pl.Series(records, dtype=pl.Binary).cast(pl.String)
    except pl.exceptions.ComputeError:
        # Bytes that are no UTF-8 become escapes, and a plain record has no backslash.
        return pl.Series(
            [(each and each.decode(errors="backslashreplace")) or None for each in records], dtype=pl.String
        )


def _names_each_field_once(texts: pl.Series, cells: pl.DataFrame) -> pl.Series:
    read = pl.zeros(cells.height, pl.UInt32, eager=True)
    for column in cells:
        if not column.null_count():
            read += 1
        elif column.null_count() < cells.height:
            read += column.is_not_null()
    if cells["features"].null_count() < cells.height:
        read += cells["features"].str.count_matches('":', literal=True).fill_null(0)
    return texts.str.count_matches(r'": ?[^n ]') == read  # names whose value is not null


def encode_records(cells: pl.DataFrame) -> list[bytes]:
    """Valid cells as the JSON records that read back as them."""
    members = []
    for column in cells:
        name, kind, text = column.name, EVENT_KINDS.get(column.name), pl.col(column.name)
        if kind and column.null_count() < cells.height:
            value = pl.struct(text).struct.json_encode().str.slice(1).str.strip_suffix("}")
            bare = pl.lit(f'"{name}":') + text
            if kind in (Kind.WHOLE, Kind.FRACTION, Kind.FLAG):
                value = pl.when(text.str.contains(rf"^(?:{JSON_NUMBER}|true|false)$")).then(bare).otherwise(value)
            members.append(pl.when(text.is_not_null()).then(bare if kind is Kind.FEATURES else value))
    records = pl.lit("{") + pl.concat_str(members, separator=",", ignore_nulls=True) + pl.lit("}")
    return cells.select(records.cast(pl.Binary)).to_series().to_list() if cells.height else []
