"""A tape: events as text cells under their fields' names, put by month by month, each with where it came from."""

import hashlib
import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, groupby
from pathlib import Path
from typing import Any

import polars as pl

from processors.domain.event_schema import EVENT_KINDS
from processors.domain.refusals import Code, Refusal
from processors.errors import StagewireError
from processors.parsing.mapping_schema import Mapping
from stagewire.tapes.columns.conversion import CODE, DATED, FIELD, REASON, Conversion
from stagewire.tapes.columns.facilities import headrooms, with_headrooms
from stagewire.tapes.columns.joins import read_static
from stagewire.tapes.columns.plausibility import warn_of_opening_balances
from stagewire.tapes.columns.respelling import respellings
from stagewire.tapes.columns.snapshots import accounts_with_snapshots, as_snapshots, day_in_month, revision_of
from stagewire.tapes.files.formats import open_sheets
from stagewire.tapes.files.sheet import FILE, FRAME, ORIGINAL, ROW, Sheet
from stagewire.tapes.files.sources import sources
from stagewire.tapes.files.spill import Spill, batches
from stagewire.tapes.files.typed import sheet_of_frame
from stagewire.tapes.layouts.fields import VERSIONS
from stagewire.tapes.layouts.mortgages import read_mortgages
from stagewire.tapes.mappings import mapping_of
from stagewire.tapes.reading import Reading
from state.book.outputs import IDENTITY, Refused, rejection

log = logging.getLogger(__name__)


class Tape:
    """It can be gone through any number of times. A thorough tape names every fault of a row, not just the first."""

    def __init__(self, sheets: Iterable[Sheet], mapping: Mapping, thorough: bool = False) -> None:
        self.mapping, self.thorough = mapping, thorough
        self.passed_over = 0
        """Rows that were totals or footers."""
        self._unused_headers: dict[str, None] = {}
        self._fields = set(mapping.fields)
        self._respellings: dict[str, str] = {}
        self.currency_signs: set[str] = set()
        self._cells: Spill[tuple[str, int, bool]] = Spill()
        """By month, by day, and by whether they are corrections."""
        self._snapshots: dict[str, pl.Series] = {}
        dates: dict[str, set[str]] = defaultdict(set)
        self._faults: Spill[None] = Spill()
        statics = [read_static(join, mapping) for join in mapping.join]
        for sheet in sheets:
            conversion = Conversion(sheet, mapping, statics, thorough)
            for cells, faults in conversion.parts():
                self._faults.add(None, faults)
                self._put_by(cells)
                for date in chain(*(each[DATED].drop_nulls().unique() for each in (cells, faults) if DATED in each)):
                    dates[date[:7]].add(date)
            self.currency_signs |= conversion.survey.currency_signs()
            self.passed_over += sheet.passed_over
            self._fields.update(*conversion.survey.uses.values())
            used = {*conversion.survey.uses, *mapping.sources()}
            self._unused_headers |= {header: None for name, header in sheet.headers.items() if name not in used}
        for period in sorted(period for period, days in dates.items() if len(days) > 1):
            self._find_snapshots(period)

    def _put_by(self, cells: pl.DataFrame) -> None:
        keys = cells.select(pl.col("period").fill_null(""), day=day_in_month(cells), revised=revision_of(cells) != 0)
        groups = keys.with_row_index().group_by("period", "day", "revised", maintain_order=True).agg("index")
        cells, start = cells[groups["index"].explode()] if groups.height > 1 else cells, 0
        for period, day, revised, rows in groups.with_columns(pl.col("index").list.len()).iter_rows():
            self._cells.add((period, day, revised), cells.slice(start, rows))
            start += rows

    def _find_snapshots(self, period: str) -> None:
        keys = [key for key in self._cells.rows if key[0] == period]
        faults = (each.filter(pl.col("period") == period) for each in self._faults.parts(None))
        accounts = accounts_with_snapshots(chain(*map(self._cells.parts, keys), faults))
        if len(accounts):
            self._snapshots[period] = accounts
            for cells in chain(*[self._cells.pop(key) for key in keys]):
                self._put_by(as_snapshots(cells, {period: accounts}))
            count = f"{len(accounts):,} accounts have" if len(accounts) > 1 else "1 account has"
            log.info("%s: %s rows for several dates; they are read as snapshots, and the last stands", period, count)

    def compare_with_book(self, known: Collection[str] | None) -> None:
        """Before anything is booked. `known` has the book's ids, and is None where the book cannot be seen."""
        rule, keys = self.mapping.fields.get("account_id"), sorted(self._cells.rows)

        def months() -> Iterator[pl.Series]:
            for _, own in groupby(keys, key=lambda key: key[0]):
                yield pl.concat([cells["account_id"] for key in own for cells in self._cells.parts(key)])

        self._respellings = respellings(months, known, rule.spelling if rule else None)
        if known is not None and not known and "opening_allowance" not in self._fields:
            warn_of_opening_balances(self._unused_headers)

    def __len__(self) -> int:
        return sum(self._cells.rows.values()) + sum(self._faults.rows.values())

    def periods(self) -> dict[str, int]:
        """The number of rows in each month, in order. Those without a month are under the empty text."""
        rows = Counter[str]()
        for (period, _, _), count in sorted(self._cells.rows.items()):
            rows[period] += count
        return dict(rows)

    def month(self, period: str, rows: int) -> Iterator[pl.DataFrame]:
        """So many rows at a time, by day and revision. Otherwise rows keep the order that they came in."""

        def parts() -> Iterator[pl.DataFrame]:
            for day in sorted({day for month, day, _ in self._cells.rows if month == period}):
                yield from self._cells.parts((period, day, False))
                if revised := list(self._cells.parts((period, day, True))):
                    cells = pl.concat(revised, how="diagonal")
                    yield cells.sort(revision_of(cells), maintain_order=True)

        ready = (self._respelt(cells.drop(DATED, strict=False)) for cells in batches(parts(), rows))
        if (limit := self.mapping.fields.get("limit")) and limit.shared_by:
            undrawn = headrooms(period, map(self._respelt, parts()))
            return (with_headrooms(cells, undrawn) for cells in ready)
        return ready

    def _respelt(self, cells: pl.DataFrame) -> pl.DataFrame:
        return cells.with_columns(pl.col("account_id").replace(self._respellings)) if self._respellings else cells

    def rejected(self, rows: int) -> Iterator[list[Refused]]:
        """The rows that could not be split into cells or translated, so many at a time."""
        for faults in batches(
            (self._respelt(as_snapshots(each, self._snapshots)) for each in self._faults.parts(None)), rows
        ):
            found = faults.select(FIELD, CODE, REASON).iter_rows()
            yield rejections(
                faults, [Refusal(row, field, Code(code), why) for row, (field, code, why) in enumerate(found)]
            )

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for faults in self._faults.parts(None):
            digest.update(faults.select(ORIGINAL, REASON).write_csv().encode())
        for period in self.periods():
            for cells in self.month(period, 50_000):
                digest.update(cells.drop(FILE, ROW, ORIGINAL).write_csv().encode())
        return digest.hexdigest()


def read_tape(paths: Sequence[Path], reading: Reading, thorough: bool = False, mapping: Mapping | None = None) -> Tape:
    mapping = mapping_of(reading, mapping)
    files = sources(paths, leave_out={Path(join.table).resolve() for join in mapping.join})
    if reading.layout in VERSIONS:
        return Tape([read_mortgages(files, reading.layout, mapping.read)], mapping, thorough)
    return Tape(open_sheets(files, mapping.read, expected_columns(mapping)), mapping, thorough)


def tape_of_frame(frame: Any, reading: Reading | None = None, mapping: Mapping | None = None) -> Tape:
    """From a polars or pandas data frame."""
    if reading and reading.layout in VERSIONS:
        raise StagewireError(f"the layout {reading.layout} reads files; give their paths")
    mapping = mapping_of(reading or Reading(), mapping)
    return Tape([sheet_of_frame(frame, expected_columns(mapping))], mapping)


def expected_columns(mapping: Mapping) -> dict[str, None]:
    return dict.fromkeys([*mapping.sources(), *EVENT_KINDS])


def rejections(cells: pl.DataFrame, refusals: list[Refusal]) -> list[Refused]:
    named = cells.select(FILE, ROW, ORIGINAL, *(name for name in IDENTITY if name in cells))
    rows = named[[refusal.row for refusal in refusals]].iter_rows(named=True)
    return [
        rejection(refusal, f"{row[FILE]} " * (row[FILE] != FRAME) + f"row {row[ROW]}", row[ORIGINAL].encode(), row)
        for refusal, row in zip(refusals, rows, strict=True)
    ]
