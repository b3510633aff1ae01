"""From output tables to JSON records, without a Python object per field.

Polars takes several microseconds to format a movement's thirty fields, which is more than the rest of the job.
"""

import json
from functools import cache

import numpy as np
import polars as pl
from pydantic import BaseModel

from processors.columns import Ints, Table, map_texts, select
from processors.event import Kind, kinds
from processors.money import DECIMALS, format_money
from processors.portable import compiled
from processors.reasons import reason_names
from processors.records import JournalEntry, JournalLine
from state.packing import Bytes, copy_bytes

_WHOLE, _MONEY, _PERIOD, _TEXT, _VERBATIM = range(5)
_STYLES = {Kind.WHOLE: _WHOLE, Kind.MONEY: _MONEY, Kind.PERIOD: _PERIOD, Kind.TEXT: _TEXT}
_QUOTE, _BACKSLASH, _MINUS, _POINT, _ZERO, _COMMA, _NEWLINE = b'"\\-.0,\n'
_HEX = np.frombuffer(b"0123456789abcdef", np.uint8)


def encode_rows(record: type[BaseModel], table: Table) -> list[bytes]:
    return _write(record, table, "}", np.full(len(table["currency"]), _NEWLINE))


def encode_entries(lines: Table) -> tuple[list[str], list[bytes]]:
    """The key and the record of each entry. An entry's lines stand together."""
    last = np.append(lines["entry_id"][1:] != lines["entry_id"][:-1], True)
    entries = select(lines, np.flatnonzero(last))
    heads = _write(JournalEntry, entries, ',"lines":[', np.full(last.sum(), _NEWLINE))
    bodies = _write(JournalLine, lines, "}", np.where(last, _NEWLINE, _COMMA))
    keys = np.where(entries["account_id"] == "", entries["segment"], entries["account_id"])
    return keys.tolist(), list(map(b"%b%b]}".__mod__, zip(heads, bodies, strict=True)))


@cache
def _fields(record: type[BaseModel]) -> dict[str, Kind]:
    return kinds(record)


def _write(record: type[BaseModel], table: Table, ending: str, separators: Ints) -> list[bytes]:
    """Each column becomes numbers to format, or a run of texts that each end in a NUL."""
    fields = _fields(record)
    decimals = map_texts(table["currency"], DECIMALS.__getitem__)
    numbers = np.empty((len(fields), len(decimals)), np.int64)
    styles, runs = [], []
    for at, (name, kind) in enumerate(fields.items()):
        values, style = table[name], _STYLES.get(kind, _VERBATIM)
        if kind is Kind.MONEY and values.dtype == object:  # sums, which may not fit in 64 bits
            values = np.array([format_money(*each) for each in zip(values, table["currency"], strict=True)], object)
            style = _TEXT
        texts = values.tolist() if style == _TEXT else _verbatim(values, kind) if style == _VERBATIM else None
        if texts is None:
            numbers[at] = values
        styles.append(style)
        runs.append(b"" if texts is None else ("\0".join(texts) + "\0").encode())
    labels = [f'{"," if at else "{"}"{name}":'.encode() for at, name in enumerate(fields)] + [ending.encode()]
    pieces = [*labels, *runs]
    starts = np.cumsum([0, *map(len, pieces)])
    buffer = np.frombuffer(b"".join(pieces), np.uint8)
    bounds, cursors = starts[: len(labels) + 1].copy(), starts[len(labels) : -1].copy()
    return _format(numbers, np.array(styles), decimals, separators, buffer, bounds, cursors).tobytes().split(b"\n")[:-1]


def _verbatim(values: np.ndarray, kind: Kind) -> list[str]:
    if kind is Kind.FRACTION:
        return pl.Series(values, nan_to_null=True).cast(pl.String).fill_null("null").to_list()
    distinct, position = np.unique(values, return_inverse=True)
    plain = [reason_names(each) if kind is Kind.REASONS else each for each in distinct.tolist()]
    return np.array([json.dumps(each, separators=(",", ":")) for each in plain], object)[position].tolist()


@compiled
def _put_digits(out: Bytes, at: int, value: int, least: int) -> int:
    count, rest = 1, value // 10
    while rest:
        count, rest = count + 1, rest // 10
    end = at + max(count, least)
    for place in range(end - 1, at - 1, -1):
        out[place] = _ZERO + value % 10
        value //= 10
    return end


@compiled
def _put_number(out: Bytes, at: int, value: int, decimals: int) -> int:
    if value < 0:
        out[at] = _MINUS
        at += 1
    at = _put_digits(out, at, abs(value), decimals + 1)
    if decimals:
        for place in range(at, at - decimals, -1):
            out[place] = out[place - 1]
        out[at - decimals] = _POINT
        at += 1
    return at


@compiled
def _put_text(out: Bytes, at: int, buffer: Bytes, cursor: int, escape: bool) -> tuple[int, int]:
    while buffer[cursor]:
        byte = buffer[cursor]
        if escape and (byte < 32 or byte in (_QUOTE, _BACKSLASH)):
            out[at], out[at + 1], out[at + 2], out[at + 3] = _BACKSLASH, ord("u"), _ZERO, _ZERO
            out[at + 4], out[at + 5] = _HEX[byte >> 4], _HEX[byte & 15]
            at += 6
        else:
            out[at] = byte
            at += 1
        cursor += 1
    return at, cursor + 1


@compiled
def _format(
    numbers: Ints, styles: Ints, decimals: Ints, separators: Ints, buffer: Bytes, labels: Ints, cursors: Ints
) -> Bytes:
    fields, rows = len(styles), len(decimals)
    out, at = np.empty(rows * (labels[-1] + 24 * fields + 1) + 6 * len(buffer), np.uint8), 0
    for row in range(rows):
        for field in range(fields):
            at = copy_bytes(out, at, buffer, labels[field], labels[field + 1] - labels[field])
            style, value = int(styles[field]), int(numbers[field, row])
            quoted = style != _WHOLE and style != _VERBATIM
            out[at] = _QUOTE
            at += quoted
            if style == _PERIOD:
                at = _put_digits(out, at, value // 12, 4)
                out[at] = _MINUS
                at = _put_digits(out, at + 1, value % 12 + 1, 2)
            elif style in (_WHOLE, _MONEY):
                at = _put_number(out, at, value, decimals[row] * quoted)
            else:
                at, cursors[field] = _put_text(out, at, buffer, cursors[field], quoted)
            out[at] = _QUOTE
            at += quoted
        at = copy_bytes(out, at, buffer, labels[fields], labels[fields + 1] - labels[fields])
        out[at] = separators[row]
        at += 1
    return out[:at]
