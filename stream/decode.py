"""From JSON records to text cells.

Plain records are read as one batch by polars. Any other goes through Python's parser, which can say what is wrong.
Which way a record goes depends on that record alone, so batches cannot change a verdict.
"""

import difflib
import json
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any, cast

import numpy as np
import polars as pl

from processors.cells import JSON_NUMBER
from processors.columns import Ints
from processors.event import EVENT_KINDS, MAX_RECORD_BYTES, Kind
from processors.refusals import Code, Refusal, excerpt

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


class _RefusedError(Exception):
    def __init__(self, field: str, code: Code, reason: str) -> None:
        self.details = field, code, reason


class _Number(str):
    """A JSON number, kept as it was written."""


def decode_records(records: Sequence[bytes | None]) -> tuple[pl.DataFrame, Ints, list[Refusal]]:
    """The cells of the readable records, the rows that they came from, and a refusal for each other record."""
    texts = _as_text(records)
    plain = (texts.str.contains(_PLAIN) & (texts.str.len_bytes() <= MAX_RECORD_BYTES)).fill_null(False)
    texts, rows = texts.filter(plain), np.flatnonzero(plain.to_numpy())
    lines = b"\n".join(cast(Iterable[bytes], records if plain.all() else compress(records, plain)))
    cells = pl.read_ndjson(lines, schema=_SCHEMA) if len(rows) else pl.DataFrame(schema=_SCHEMA)
    if not (once := _names_each_field_once(texts, cells)).all():
        cells, rows = cells.filter(once), rows[once.to_numpy()]
    if len(rows) == len(records):
        return cells, rows, []

    refusals, parsed = [], {}
    for row in np.setdiff1d(np.arange(len(records)), rows).tolist():
        try:
            parsed[row] = _parse(records[row])
        except _RefusedError as refused:
            refusals.append(Refusal(row, *refused.details))
    others = pl.DataFrame({name: [each.get(name) for each in parsed.values()] for name in _SCHEMA}, schema=_SCHEMA)
    rows = np.concatenate([rows, np.array(list(parsed), np.int64)])
    order = np.argsort(rows)
    return pl.concat([cells, others])[order], rows[order], refusals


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


def _parse(record: bytes | None) -> dict[str, str | None]:
    if record is None:
        raise _RefusedError("", Code.TOMBSTONE, "a tombstone is no event; to end an account, report it with closed")
    if len(record) > MAX_RECORD_BYTES:
        raise _RefusedError(
            "", Code.TOO_LARGE, f"the record has {len(record):,} bytes; the limit is {MAX_RECORD_BYTES:,}"
        )
    try:
        content = json.loads(
            record.decode("utf-8-sig"),
            parse_int=_Number,
            parse_float=_Number,
            parse_constant=_Number,
            object_pairs_hook=_without_repeats,
        )
        json.dumps(content, ensure_ascii=False).encode()  # refuses half a surrogate pair
    except RecursionError:
        raise _RefusedError("", Code.MALFORMED, "the record is nested too deeply") from None
    except ValueError as error:
        raise _RefusedError("", Code.MALFORMED, f"the record is not JSON in UTF-8: {error}") from None
    if not isinstance(content, dict):
        raise _RefusedError("", Code.MALFORMED, "the record must be one JSON object")
    return {name: _cell(name, value) for name, value in content.items()}


def _without_repeats(members: list[tuple[str, Any]]) -> dict[str, Any]:
    content = {}
    for name, value in members:
        if name in content:
            shown = excerpt(name.encode(errors="replace").decode())
            raise _RefusedError(shown, Code.MALFORMED, f"{shown} is given twice")
        content[name] = value
    return content


def _cell(name: str, value: object) -> str | None:
    kind = EVENT_KINDS.get(name)
    if kind is None:
        guess = difflib.get_close_matches(name[:60], EVENT_KINDS, 1)
        advice = f"did you mean {guess[0]}?" if guess else "put other values under features"
        raise _RefusedError(excerpt(name), Code.UNKNOWN_FIELD, f"{excerpt(name)} is not a field of the event; {advice}")
    if value is None:
        return None
    if kind is Kind.FEATURES:
        if not isinstance(value, dict) or any(isinstance(each, dict | list) for each in value.values()):
            raise _RefusedError(name, Code.INVALID, "features must be an object of numbers, texts and flags")
        return "{" + ",".join(f"{json.dumps(key)}:{_written(each)}" for key, each in value.items()) + "}"
    if isinstance(value, dict | list):
        raise _RefusedError(name, Code.INVALID, f"{name} must be a single value, not a list or an object")
    if kind is Kind.TEXT and isinstance(value, _Number | bool):
        raise _RefusedError(name, Code.INVALID, f"{name} is {excerpt(_written(value))}; write it as text, in quotes")
    return _written(value) if isinstance(value, bool) else str(value)


def _written(value: object) -> str:
    return str(value) if isinstance(value, _Number) else json.dumps(value)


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
