"""The records of the topic `subledger`, format 1: many rows, column by column.

    record = a line of JSON, then the bytes of each column that its `columns` list, in that order
    line   = {"format": 1, "name": …, "rows": …, "same": {column: value}, "columns": [[column, type, bytes], …]}

A column with one value throughout stands in `same`. A type is NumPy's, such as `<i2`. A column of texts is each row's
position, then under the type `texts` the distinct ones with a NUL between them.

Every worker writes these for every event, and Arrow's writer takes several times as long over a hundred columns.
"""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from processors.columnar.table import Table, full, is_constant, select, shared
from processors.errors import StagewireError
from state.formats.subledger import FORMAT, Rows

SUBLEDGER = "subledger"
_MOST_BYTES = 4 << 20
_WORTH_NARROWING = 256
_WIDTHS = [(1 << 8 * size - 1, np.dtype(f"<i{size}")) for size in (1, 2, 4)]


def encode_subledger_rows(rows: Rows) -> Iterator[bytes]:
    count, same, columns, parts = len(next(iter(rows.table.values()))), {}, [], []
    for name, values in rows.table.items():
        if is_constant(values):
            same[name] = values.item(0)
            continue
        texts = None
        if values.dtype == object:
            texts, values = shared(values)
        values = _narrowed(values)
        parts.append(values.tobytes())
        columns.append((name, values.dtype.str, len(parts[-1])))
        if texts:
            parts.append("\0".join(texts).encode())
            columns.append((name, "texts", len(parts[-1])))
    if count > 1 and sum(map(len, parts)) > _MOST_BYTES:
        for half in (slice(count // 2), slice(count // 2, None)):
            yield from encode_subledger_rows(Rows(rows.name, select(rows.table, half)))
    else:
        line = {"format": FORMAT, "name": rows.name, "rows": count, "same": same, "columns": columns}
        yield b"".join([json.dumps(line, separators=(",", ":")).encode(), b"\n", *parts])


def decode_subledger_rows(record: bytes) -> Rows:
    """Raises ValueError for a record of any other kind."""
    try:
        at = record.index(b"\n") + 1
        line = json.loads(record[:at])
        if line["format"] > FORMAT:
            raise StagewireError("the topic of the sub-ledger was written by a later release; upgrade Stagewire")
        table: Table = {name: full(line["rows"], value) for name, value in line["same"].items()}
        for name, kind, size in line["columns"]:
            data, at = record[at : at + size], at + size
            if kind == "texts":
                table[name] = np.array(data.decode().split("\0"), object)[table[name]]
            else:
                values = np.frombuffer(data, kind, line["rows"])
                table[name] = values.astype(np.int64) if values.dtype.kind == "i" else values
        return Rows(line["name"], table)
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError("it has no rows of the sub-ledger") from error


def _narrowed(values: Any) -> Any:
    if values.dtype != np.int64 or len(values) < _WORTH_NARROWING:
        return values
    reach = max(int(values.max()), ~int(values.min()))
    return next((values.astype(width) for limit, width in _WIDTHS if reach < limit), values)
