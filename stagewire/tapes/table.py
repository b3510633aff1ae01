"""Any table that is not a tape of events: default rates, macro series, transition matrices, static data of loans."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import polars as pl

from processors.errors import StagewireError
from processors.mapping import Mapping, Read, Rule, column_key
from processors.notation import Notation, numbers
from processors.translation import given
from stagewire.tapes.formats import open_sheet
from stagewire.tapes.furniture import without_furniture
from stagewire.tapes.mappings import mapping_of
from stagewire.tapes.reading import Reading
from stagewire.tapes.sheet import FAULT, NOTES, ROW, Sheet
from stagewire.tapes.sources import sources
from stagewire.tapes.survey import Survey


def read_table(paths: Sequence[Path], reading: Reading, text_columns: Collection[str] = ()) -> pl.DataFrame:
    """Columns of numbers are Float64, unless named as text; others are String. Headers are in lower_snake_case.

    A percentage with its sign becomes a fraction. Of a mapping, only `[read]` applies.
    """
    mapping = mapping_of(reading)
    if reading.layout or mapping != Mapping(read=mapping.read):
        raise StagewireError("this table is no tape of events, so it takes no layout, and of a mapping only [read]")
    texts = {column_key(name) for name in text_columns}
    parts = [_typed(sheet, cells, mapping, texts) for sheet, cells in whole_sheets(paths, mapping.read, texts)]
    return pl.concat(parts, how="diagonal_relaxed")


def whole_sheets(paths: Sequence[Path], read: Read, expected: Collection[str]) -> Iterator[tuple[Sheet, pl.DataFrame]]:
    """Each file with all of its cells. Such a table is of use only if it is whole, so a bad row stops the work."""
    for source in sources(paths):
        sheet = open_sheet(source, read, expected)
        cells = without_furniture(sheet, pl.concat(sheet.chunks, how="diagonal", rechunk=True), (), ())
        for row, fault in cells.drop_nulls(FAULT).select(ROW, FAULT).head(1).iter_rows():
            raise StagewireError(f"{sheet.name} row {row}: {fault}")
        nameless = [name for name, header in sheet.headers.items() if not header and cells[name].is_null().all()]
        yield sheet, cells.drop(nameless)


def survey_of_all(sheet: Sheet, read: Read, columns: Collection[str], texts: Collection[str] = ()) -> Survey:
    """A survey that takes each column for a feature, which may hold numbers or words."""
    rules = {
        name: Rule.model_construct(**{"columns": (name,)} if name in texts else {"column": name}) for name in columns
    }
    return Survey(sheet, Mapping.model_construct(read=read, features=rules))


def _typed(sheet: Sheet, cells: pl.DataFrame, mapping: Mapping, texts: Collection[str]) -> pl.DataFrame:
    if sheet.twice:
        raise StagewireError(f"{sheet.name} has two columns named {min(sheet.twice)}; rename one")
    names = [name for name in cells.columns if name not in NOTES]
    survey = survey_of_all(sheet, mapping.read, names, texts)
    survey.add(cells, only_rules=True)
    notations, columns = survey.notations(mapping.read), []
    for name in names:
        notation = notations.get(name, Notation(words=True))
        text = given(cells[name], mapping, is_text=notation.words)
        values = numbers(text, notation).cast(pl.Float64, strict=False)
        is_numbers = name not in texts and values.null_count() == text.null_count()
        columns.append((values if is_numbers else text).alias(name))
    return pl.DataFrame(columns)
