"""A tape's rows in the order of their months, checked, as `run` and `publish` both take them."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import polars as pl

from processors.admission import beyond_record_time
from processors.cells import parse_events
from processors.events import Events
from processors.model import Model
from processors.periods import PATTERN, format_period, month_number, parse_period
from processors.records import Rejected
from processors.refusals import Code, Refusal
from stagewire.tapes.tape import ORIGIN, ORIGINAL, Tape
from state.outputs import rejection

SLICE_ROWS = 50_000


@dataclass
class Slice:
    """Valid events of one month with their cells, and the rows refused beside them."""

    events: Events
    cells: pl.DataFrame
    rejected: list[Rejected]

    def __len__(self) -> int:
        return len(self.events) + len(self.rejected)


def current_month() -> int:
    now = datetime.now(UTC)
    return month_number(now.year, now.month)


def in_month_order(tape: Tape, model: Model, now: int) -> Iterator[Slice]:
    """Months in order and, within one, revisions in order. Otherwise rows keep the order that they came in."""
    if tape.rejected:
        yield Slice(Events.blank(0), tape.cells.clear(), tape.rejected)
    revision = pl.col("revision").cast(pl.Float64, strict=False) if "revision" in tape.cells.columns else None
    months = tape.cells.partition_by("period", as_dict=True)
    counts = {parse_period(text): rows.height for (text,), rows in months.items() if _is_period(text)}
    mistyped = _mistyped(counts, model.limits.max_gap_months, now)
    for key in sorted(months, key=lambda key: key[0] or ""):
        rows = months[key] if revision is None else months[key].sort(revision.fill_null(0), maintain_order=True)
        for cells in rows.iter_slices(SLICE_ROWS):
            events, valid, refusals = parse_events(cells, model.currency)
            if len(valid) and (reason := mistyped.get(events.period[0])):
                refusals += [Refusal(row, "period", Code.MISTYPED_PERIOD, reason) for row in valid.tolist()]
                events, valid = Events.blank(0), valid[:0]
            yield Slice(events, cells[valid], rejections(cells, sorted(refusals)))


def rejections(cells: pl.DataFrame, refusals: list[Refusal]) -> list[Rejected]:
    rows = cells.select(ORIGIN, ORIGINAL)[[refusal.row for refusal in refusals]].iter_rows()
    return [rejection(refusal, origin, text.encode()) for refusal, (origin, text) in zip(refusals, rows, strict=True)]


def _is_period(text: str | None) -> bool:
    return bool(pl.Series([text], dtype=pl.String).str.contains(PATTERN)[0])


def _mistyped(rows_by_month: dict[int, int], max_gap: int, now: int) -> dict[int, str]:
    """Months that lie in the future, or beyond a long gap from most of the tape; each with the reason."""
    reasons = {month: beyond_record_time(month, now) for month in rows_by_month if month > now + 1}
    months = np.array(sorted(set(rows_by_month) - set(reasons)), np.int64)
    runs = np.split(months, np.flatnonzero(np.diff(months) > max_gap) + 1)
    kept = max(runs, key=lambda run: sum(rows_by_month[month] for month in run))
    for month in np.setdiff1d(months, kept).tolist():
        reasons[month] = (
            f"period {format_period(month)} looks mistyped: more than {max_gap} months lie between it and the rest of "
            f"the tape, which runs from {format_period(kept[0])} to {format_period(kept[-1])}"
        )
    return reasons
