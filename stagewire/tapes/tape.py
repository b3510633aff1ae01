"""A tape as text cells under the event's field names, each row with where it came from."""

import csv
import hashlib
import io
import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from processors.cells import JSON_NUMBER, trimmed
from processors.errors import StagewireError
from processors.event import EVENT_KINDS, Kind
from processors.mapping import column_key
from processors.records import Rejected
from processors.refusals import Code, Refusal
from processors.translation import apply_mapping
from stagewire.tapes.mappings import load_mapping
from stagewire.tapes.reading import Reading
from stagewire.tapes.text import read_text
from state.outputs import rejection

log = logging.getLogger(__name__)

ORIGIN, ORIGINAL = "_origin", "_original"
_FEATURE = "feature."


@dataclass
class Tape:
    cells: pl.DataFrame
    rejected: list[Rejected]
    """Rows that could not be split into cells."""

    def __len__(self) -> int:
        return self.cells.height + len(self.rejected)

    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr([each.original for each in self.rejected]).encode())
        for part in self.cells.drop(ORIGIN, ORIGINAL).iter_slices(50_000):
            digest.update(part.write_csv().encode())
        return digest.hexdigest()


def read_tape(paths: Sequence[Path], reading: Reading) -> Tape:
    tapes = [_read_csv(path, reading) for path in paths]
    return Tape(pl.concat([tape.cells for tape in tapes], how="diagonal"), [each for t in tapes for each in t.rejected])


def tape_of_frame(frame: Any) -> Tape:
    """From a polars or pandas data frame."""
    if not isinstance(frame, pl.DataFrame):
        columns = {str(name): frame[name].astype(object).where(frame[name].notna(), None) for name in frame.columns}
        texts = {name: [None if cell is None else str(cell) for cell in cells] for name, cells in columns.items()}
        frame = pl.DataFrame(texts, schema=dict.fromkeys(texts, pl.String))
    text = frame.cast(pl.String)
    origin = pl.format("row {}", pl.int_range(1, pl.len() + 1)).alias(ORIGIN)
    text = text.with_columns(origin, pl.struct(pl.all()).struct.json_encode().alias(ORIGINAL))
    return Tape(_event_cells(text, "the data frame"), [])


def _read_csv(path: Path, reading: Reading) -> Tape:
    lines = list(io.StringIO(read_text(path, reading.encoding), newline=""))
    reader = csv.reader(lines, strict=True)
    rows, rejected, start = [], [], 0
    try:
        header = [column_key(name) for name in next(reader, [])]
        start = reader.line_num
        for row in reader:
            origin, original = f"{path.name} row {start + 1}", "".join(lines[start : reader.line_num]).rstrip("\r\n")
            start = reader.line_num
            if len(row) == len(header) and any(row):
                rows.append([*row, origin, original])
            elif any(row):
                reason = f"the row has {len(row)} cells, and the header has {len(header)}"
                rejected.append(rejection(Refusal(0, "", Code.MALFORMED, reason), origin, original.encode()))
    except csv.Error as error:
        raise StagewireError(f"{path} row {start + 1} is not CSV: {error}; check its quotes") from None
    if twice := [name for name in header if header.count(name) > 1]:
        raise StagewireError(f"{path} has two columns named {twice[0]!r}")
    text = pl.DataFrame(rows, schema=dict.fromkeys([*header, ORIGIN, ORIGINAL], pl.String), orient="row")
    named = Path(__file__).with_name("layouts") / f"{reading.layout}.toml" if reading.layout else reading.mapping
    if not named:
        return Tape(_event_cells(text, str(path)), rejected)
    mapping = load_mapping(named)
    if unfold := mapping.unfold:
        text = pl.concat(
            text.with_columns(period=pl.lit(period), **{name: each[at] for name, each in unfold.columns.items()})
            for at, period in enumerate(unfold.periods)
        )
    cells, kept, refusals = apply_mapping(mapping, text)
    rejected += [rejection(each, text[ORIGIN][each.row], text[ORIGINAL][each.row].encode()) for each in refusals]
    return Tape(cells.hstack(text.select(ORIGIN, ORIGINAL)[kept]), rejected)


def _event_cells(text: pl.DataFrame, source: str) -> pl.DataFrame:
    if missing := [name for name in ("account_id", "period", "balance") if name not in text.columns]:
        raise StagewireError(f"{source} has no column {missing[0]}; its first row must name the event's fields")
    known = [name for name in text.columns if name in EVENT_KINDS]
    features = [name for name in text.columns if name.startswith(_FEATURE)]
    if ignored := [name for name in text.columns if name not in (*known, *features, ORIGIN, ORIGINAL)]:
        log.warning("%s: ignoring columns that are no field of the event: %s", source, ", ".join(ignored))
    text = text.with_columns(trimmed(text[name]) for name in known + features)
    cells = text.select(*known, ORIGIN, ORIGINAL)
    if features:
        members = pl.concat_str([_feature(name) for name in features], separator=",", ignore_nulls=True)
        cells = cells.with_columns(text.select(pl.format("{{{}}}", members).alias(Kind.FEATURES.value)))
    return cells


def _feature(column: str) -> pl.Expr:
    cell = pl.col(column)
    quoted = pl.struct(v=cell).struct.json_encode().str.slice(len('{"v":')).str.strip_suffix("}")
    value = pl.when(cell.str.contains(rf"^(?:{JSON_NUMBER}|true|false)$")).then(cell).otherwise(quoted)
    return pl.when(cell.is_not_null()).then(pl.lit(json.dumps(column.removeprefix(_FEATURE)) + ":") + value)
