"""From output tables to JSON records, without a Python object per field.

Polars takes several microseconds to format a movement's thirty fields, which is more than the rest of the job.
"""

import json
from functools import cache

import numpy as np
from pydantic import BaseModel
from pydantic_core import to_json

from processors.columnar.buffers import POWERS_OF_TEN, Bytes, Packed, copy_bytes, put_digits
from processors.columnar.grouping import group_rows
from processors.columnar.jit import in_place
from processors.columnar.table import Ints, Table, differ, is_constant, map_texts, select, shared
from processors.domain.fields import Kind, kinds
from processors.domain.money import DECIMALS, format_money
from processors.domain.output_schema import JournalEntry, JournalLine
from processors.domain.output_values import AS_JSON

_WHOLE, _MONEY, _TEXT = range(3)
_MINUS, _POINT = b"-."
_LONGEST_NUMBER = 22
_STRIDE = 32
_PLAIN = bytes(set(range(256)) - set(b'"\\') - set(range(1, 32)))

Texts = tuple[str, Ints]
"""The distinct values as JSON with a NUL between them, and each row's position among them."""


def encode_rows(record: type[BaseModel], table: Table) -> Packed:
    return _write(record, table, "}")


def encode_entries(lines: Table) -> tuple[list[str], Packed]:
    """The key and the record of each entry. An entry's lines stand together."""
    last = np.append(differ(lines["entry_id"][1:], lines["entry_id"][:-1]), True)
    entries = select({name: lines[name] for name in _fields(JournalEntry)}, last)
    heads = _write(JournalEntry, entries, ',"lines":[')
    bodies = _write(JournalLine, lines, ("},\0}]}", last.astype(np.int64)))
    bounds = bodies.bounds[np.append(0, np.flatnonzero(last) + 1)]
    out = np.empty(len(heads.buffer) + len(bodies.buffer), np.uint8)
    _weave(heads.buffer, heads.bounds, bodies.buffer, bounds, out)
    keys = entries["account_id"].tolist()
    if not all(keys):
        keys = [account or segment for account, segment in zip(keys, entries["segment"].tolist(), strict=True)]
    return keys, Packed(out, heads.bounds + bounds)


@cache
def _fields(record: type[BaseModel]) -> dict[str, Kind]:
    return kinds(record)


def _write(record: type[BaseModel], table: Table, ending: str | Texts) -> Packed:
    """A record is a template with holes. A column with one value in all rows is part of the template."""
    currencies, decimals = table["currency"], map_texts(table["currency"], DECIMALS.__getitem__)
    nothing = f'"{format_money(0, currencies[0])}",' if is_constant(decimals) else None
    template, holes, runs, known = ["{"], [], [], 0
    for name, kind in _fields(record).items():
        values = table[name]
        template[-1] += f'"{name}":'
        if kind is Kind.MONEY and values.dtype == object:  # sums, which may not fit in 64 bits
            values, kind = np.array(list(map(format_money, values, currencies)), object), Kind.TEXT
        if kind is Kind.MONEY and nothing and not np.count_nonzero(values):
            template[-1] += nothing
        elif kind is Kind.MONEY:
            template[-1:] = template[-1] + '"', '",'
            holes.append((_MONEY, values))
        elif kind is Kind.WHOLE and is_constant(values):
            template[-1] += f"{int(values[0])},"
        elif kind is Kind.WHOLE:
            template.append(",")
            holes.append((_WHOLE, values))
        elif "\0" in (texts := _as_json(values, kind))[0]:
            template.append(",")
            holes.append((_TEXT, texts[1] + known))
            runs.append(texts[0])
            known += texts[0].count("\0") + 1
        else:
            template[-1] += texts[0] + ","
    if isinstance(ending, str):
        template[-1] = template[-1][:-1] + ending
    else:
        template[-1:] = template[-1][:-1], ""
        holes.append((_TEXT, ending[1] + known))
        runs.append(ending[0])
        known += ending[0].count("\0") + 1

    buffer = np.frombuffer("\0".join([*runs, *template, " " * _STRIDE]).encode(), np.uint8)
    starts = np.concatenate([[0], np.flatnonzero(buffer == 0) + 1])
    styles, cells = np.array([style for style, _ in holes], np.int64), np.empty((len(holes), len(decimals)), np.int64)
    lengths, size = np.diff(starts), len(decimals) * (len(buffer) - starts[known] + _LONGEST_NUMBER * len(holes))
    for at, (style, values) in enumerate(holes):
        cells[at] = values
        size += lengths[values].sum() if style == _TEXT else 0
    out, bounds = np.empty(size, np.uint8), np.zeros(len(decimals) + 1, np.int64)
    _fill(out, bounds, styles, cells, decimals, buffer, starts)
    return Packed.trimmed(out, bounds)


def _as_json(values: np.ndarray, kind: Kind) -> Texts:
    if kind is Kind.TEXT:
        names, position = shared(values)
        if "\0".join(names).encode().translate(None, _PLAIN):
            return "\0".join(json.dumps(name, ensure_ascii=False) for name in names), position
        return '"' + '"\0"'.join(names) + '"', position
    position, first = group_rows([values.view(np.int64) if values.dtype == np.float64 else values])
    found = values[first].tolist()
    if kind is Kind.FRACTION:
        return to_json(found, inf_nan_mode="null")[1:-1].decode().replace(",", "\0"), position
    return b"\0".join(map(to_json, map(AS_JSON[kind], found))).decode(), position


@in_place
def _put_number(out: Bytes, at: int, value: int, decimals: int) -> int:
    if value < 0:
        out[at] = _MINUS
        at, value = at + 1, -value
    if not decimals:
        return put_digits(out, at, value, 1)
    whole = value // 100 if decimals == 2 else value // POWERS_OF_TEN[decimals]  # a known divisor is far quicker
    at = put_digits(out, at, whole, 1)
    out[at] = _POINT
    return put_digits(out, at + 1, value - whole * POWERS_OF_TEN[decimals], decimals)


@in_place
def _put_text(out: Bytes, at: int, buffer: Bytes, starts: Ints, number: int) -> int:
    """In strides of a known length, which need no call. Both buffers have room for the last to go too far."""
    start, end = starts[np.uint64(number)], starts[np.uint64(number + 1)] - 1
    done = 0
    while start + done < end:
        copy_bytes(out, at + done, buffer, start + done, _STRIDE)
        done += _STRIDE
    return at + end - start


@in_place
def _fill(out: Bytes, bounds: Ints, styles: Ints, cells: Ints, decimals: Ints, buffer: Bytes, starts: Ints) -> None:
    """The buffer's last texts are the parts of the template."""
    at, template = 0, len(starts) - len(styles) - 2
    for row in range(len(decimals)):
        for hole in range(len(styles)):
            at = _put_text(out, at, buffer, starts, template + hole)
            if styles[hole] == _TEXT:
                at = _put_text(out, at, buffer, starts, cells[hole, row])
            else:
                at = _put_number(out, at, cells[hole, row], decimals[row] * (styles[hole] == _MONEY))
        bounds[row + 1] = at = _put_text(out, at, buffer, starts, template + len(styles))


@in_place
def _weave(heads: Bytes, head_bounds: Ints, bodies: Bytes, body_bounds: Ints, out: Bytes) -> None:
    at = 0
    for row in range(len(head_bounds) - 1):
        at = copy_bytes(out, at, heads, head_bounds[row], head_bounds[row + 1] - head_bounds[row])
        at = copy_bytes(out, at, bodies, body_bounds[row], body_bounds[row + 1] - body_bounds[row])
