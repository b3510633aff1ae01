"""A run's results, gathered in a folder part by part, then written out as files or read as data frames."""

import shutil
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from processors.domain.fields import Kind, kinds
from processors.domain.money import DECIMALS
from processors.domain.output_schema import ROW_RECORDS, JournalEntry, JournalLine, Rejected
from processors.errors import StagewireError
from stagewire.output.frames import (
    IDS,
    arrow_of,
    for_spreadsheets,
    money_columns,
    places_of,
    schema_of,
    with_money_as_text,
)
from state.book.outputs import Outputs

_JOURNAL = kinds(JournalEntry) | kinds(JournalLine)
_FIRST_IN_JOURNAL = ("entry_id", "period", "currency", "gl_account", "debit", "credit")
COLUMNS: dict[str, dict[str, Kind]] = {
    **{name: kinds(record) for name, record in ROW_RECORDS.items()},
    "journal": {name: _JOURNAL[name] for name in _FIRST_IN_JOURNAL} | _JOURNAL,
    "rejected": kinds(Rejected),
}
FORMATS = ("csv", "parquet")
_PERIODS = "periods.jsonl"
_SUFFIX = ".v2.parquet"
_ROWS_AT_ONCE = 20_000
_SEARCHED = ("period", "booking_period", "currency", "segment")
"""The columns by whose range a reader may skip rows."""
_POSTINGS = {"journal": _FIRST_IN_JOURNAL, "movements": ("account_id", "sequence", "booking_period", "ecl_close")}


class Results:
    """Each table goes to one Parquet file, and to a further one whenever a currency needs more decimal places.

    They are `NAME-PART.v2.parquet`. The first release wrote `NAME-PART.parquet`, with money as text.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._parts, self._open = 0, ExitStack()
        self._writers: dict[str, pq.ParquetWriter] = {}
        self._places: dict[str, int] = {}

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """They can be added within the block, and read after it."""
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(parents=True)
        (self.folder / _PERIODS).touch()
        with self._open:
            yield

    def add(self, outputs: Outputs) -> None:
        for name, tables in outputs.tables.items():
            for table in tables:
                places = max(places_of(table), self._places.get(name, 0))
                self._keep(name, arrow_of(table, COLUMNS[name], places), places)
        if outputs.rejected:
            rows = [each.model_dump(mode="json") for each in outputs.rejected]
            self._keep("rejected", pl.DataFrame(rows, schema=schema_of(COLUMNS["rejected"])).to_arrow(), 0)
        if outputs.periods:
            with (self.folder / _PERIODS).open("a", encoding="utf-8") as periods:
                periods.writelines(each.model_dump_json() + "\n" for each in outputs.periods)

    def scan(self, name: str) -> pl.LazyFrame:
        """With money as text."""
        frame, columns = self.typed(name), COLUMNS[name]
        return with_money_as_text(frame, columns, _currencies(frame)) if money_columns(columns) else frame

    def typed(self, name: str) -> pl.LazyFrame:
        """With money as decimals, to as many places as its currencies need."""
        files, money, schema = self._files(name), money_columns(COLUMNS[name]), schema_of(COLUMNS[name])
        if not files:
            parts, places = [pl.LazyFrame(schema=schema)], 2
        elif files[0].name.endswith(_SUFFIX):
            parts = [pl.scan_parquet(file, glob=False) for file in files]
            places = getattr(parts[-1].collect_schema()[money[0]], "scale", 2) if money else 0
        else:  # which lack the columns that have been added since
            parts = [pl.scan_parquet(files, glob=False, schema=schema, missing_columns="insert")]
            places = max((DECIMALS[each] for each in (_currencies(parts[0]) if money else ())), default=2)
        return pl.concat(part.with_columns(pl.col(money).cast(pl.Decimal(38, places))) for part in parts)

    def check_replaceable(self, out: Path) -> None:
        """The files of another run may be the only copy of its postings."""
        for name, columns in _POSTINGS.items():
            for suffix in FORMATS:
                if (path := out / f"{name}.{suffix}").is_file() and not self._has_all_of(path, name, columns):
                    raise StagewireError(f"{path} holds other postings, which would be lost; choose another --out")

    def _has_all_of(self, path: Path, name: str, columns: tuple[str, ...]) -> bool:
        try:
            if path.suffix == ".csv":
                found, own = (
                    pl.scan_csv(path, infer_schema=False, glob=False),
                    for_spreadsheets(self.scan(name), COLUMNS[name]),
                )
            else:
                found, own = pl.scan_parquet(path, glob=False), self.typed(name)
            row = pl.struct(pl.col(columns).cast(pl.String)).hash().cast(pl.Int128).sum()
            theirs, ours = (each.select(pl.len(), row).collect(engine="streaming").row(0) for each in (found, own))
        except pl.exceptions.PolarsError:
            return path.stat().st_size == 0
        return not theirs[0] or theirs == ours

    def write(self, out: Path, formats: Collection[str] = FORMATS) -> None:
        """Each file appears whole or not at all, and none stays from an earlier run."""
        for name, columns in COLUMNS.items():
            for suffix in FORMATS:
                path, partial = out / f"{name}.{suffix}", out / f".{name}.{suffix}"
                if suffix not in formats:
                    path.unlink(missing_ok=True)
                    continue
                if suffix == "csv":
                    for_spreadsheets(self.scan(name), columns).sink_csv(partial)
                elif len(files := self._files(name)) == 1 and files[0].name.endswith(_SUFFIX):
                    shutil.copyfile(files[0], partial)
                else:
                    self.typed(name).sink_parquet(partial, compression="snappy", row_group_size=100_000)
                partial.replace(path)
        shutil.copyfile(self.folder / _PERIODS, out / f".{_PERIODS}")
        (out / f".{_PERIODS}").replace(out / _PERIODS)

    def _files(self, name: str) -> list[Path]:
        return sorted(self.folder.glob(f"{name}-*.parquet"))

    def _keep(self, name: str, table: pa.Table, places: int) -> None:
        if self._places.get(name) != places:
            self._parts, self._places[name] = self._parts + 1, places
            self._writers[name] = pq.ParquetWriter(
                self._open.enter_context(pa.OSFile(bytes(self.folder / f"{name}-{self._parts:08d}{_SUFFIX}"), "wb")),
                table.schema,
                use_dictionary=[column for column, kind in COLUMNS[name].items() if _repeats(column, kind)],
                write_statistics=[column for column in _SEARCHED if column in COLUMNS[name]],
                write_batch_size=_ROWS_AT_ONCE,
                store_schema=False,  # or readers would take the texts for categories
            )
            self._open.enter_context(self._writers[name])
        self._writers[name].write_table(table)


def _repeats(column: str, kind: Kind) -> bool:
    return kind not in (Kind.MONEY, Kind.FRACTION, Kind.FLAG) and column not in IDS


def _currencies(frame: pl.LazyFrame) -> list[str]:
    return frame.select("currency").unique().collect().to_series().to_list()
