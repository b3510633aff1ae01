"""From a stretch of one partition's log to changes in its book. Live work and replay both come through here."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from processors.cells import parse_events
from processors.columns import Ints
from processors.errors import OrderRefusedError, describe
from processors.periods import month_number
from processors.refusals import Code, Refusal
from state import controls
from state.book import Book
from state.outputs import rejection
from state.revisions import number_changes
from stream.registry import Schemas
from stream.routing import event_keys, owners
from stream.sources import CHANGE, read_records, to_forward

FORWARDED = "stagewire-forwarded"
"""The header of a forwarded event: the partition and offset it came from, and the last close ahead of it there."""


@dataclass
class Records:
    """Committed records from offset `start` on. Offsets have gaps, where transactions left their markers."""

    topic: str
    partition: int
    start: int
    values: list[bytes | None]
    offsets: Ints
    times_ms: Ints
    forwarded: dict[int, tuple[int, int, int]] = field(default_factory=dict)
    """By row."""
    schemas: Schemas | None = None

    @property
    def end(self) -> int:
        return int(self.offsets[-1]) + 1

    def origin(self, row: int) -> str:
        partition, offset = self.forwarded[row][:2] if row in self.forwarded else (self.partition, self.offsets[row])
        return f"{self.topic} partition {partition} offset {offset}"


class Forward(NamedTuple):
    partition: int
    key: str
    value: bytes | None
    header: bytes


def take_records(book: Book, records: Records) -> list[Forward]:
    """Take events and control records in order. Returns the events that belong to other partitions."""
    forwards: list[Forward] = []
    refusals: list[Refusal] = []
    start = 0
    is_control = [row for row, value in enumerate(records.values) if value and value.startswith(controls.PREFIX)]
    for stop in [*is_control, len(records.values)]:
        if start < stop:
            refusals += _take_events(book, records, start, stop, forwards)
        if stop < len(records.values) and (problem := _take_control(book, records.values[stop] or b"")):
            refusals.append(Refusal(stop, "", Code.CONTROL, problem))
        start = stop + 1
    book.outputs.rejected += [
        rejection(refusal, records.origin(refusal.row), records.values[refusal.row] or b"")
        for refusal in sorted(refusals)
    ]
    return forwards


def parse_forwarded(header: bytes | str | None) -> tuple[int, int, int] | None:
    try:
        partition, offset, closed_through = (int(part[:18]) for part in bytes(header or b"").split(b":"))  # type: ignore[arg-type]
    except ValueError:
        return None
    return partition, offset, closed_through


def _take_control(book: Book, record: bytes) -> str | None:
    try:
        control = controls.decode_control(record)
    except ValidationError as error:
        return f"not a valid control record: {describe(error)}"[:1000].encode(errors="replace").decode()
    except (ValueError, RecursionError):
        return "the record starts like a control record, but is not JSON"
    try:
        book.take_control(control)
        if isinstance(control, controls.Remap):
            book.documents.set_mapping(control.mapping)
    except OrderRefusedError as error:
        return str(error)
    return None


def _take_events(book: Book, records: Records, start: int, stop: int, forwards: list[Forward]) -> list[Refusal]:
    if not book.documents.installed:
        reason = "the event came before stagewire init had finished; send it again"
        return [Refusal(row, "", Code.CONTROL, reason) for row in range(start, stop)]
    model = book.model
    cells, rows, refusals = read_records(records, start, stop, book.documents.mapping)
    refusals, rows = _at(refusals, np.arange(start, stop)), rows + start
    events, valid, invalid = parse_events(cells, model.currency)
    refusals, rows = refusals + _at(invalid, rows), rows[valid]

    keys = event_keys(events, model)
    owner = owners(keys, book.documents.head.partitions)
    if (astray := owner != records.partition).any():
        values = to_forward(cells[valid[astray]], [records.values[row] for row in rows[astray].tolist()])
        for row, key, to, value in zip(
            rows[astray].tolist(), keys[astray], owner[astray].tolist(), values, strict=True
        ):
            header = b"%d:%d:%d" % (records.partition, records.offsets[row], model.closed_through)
            forwards.append(Forward(to, key, value, header))
        events, rows, valid = events.take(~astray), rows[~astray], valid[~astray]
    if CHANGE in cells.columns:
        number_changes(book.documents, events, cells[CHANGE].gather(valid).to_list())

    closed_through = np.full(len(records.values), model.closed_through)
    for row, (_, _, closed_at_source) in records.forwarded.items():
        closed_through[row] = closed_at_source
    received = records.times_ms[rows].astype("datetime64[ms]").astype("datetime64[M]").astype(np.int64)
    return refusals + _at(book.take_events(events, received + month_number(1970, 1), closed_through[rows]), rows)


def _at(refusals: list[Refusal], rows: Ints) -> list[Refusal]:
    return [refusal._replace(row=int(rows[refusal.row])) for refusal in refusals]
