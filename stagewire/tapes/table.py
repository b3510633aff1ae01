"""Any table that is not a tape of events: default rates, macro series, transition matrices."""

from collections.abc import Collection, Sequence
from pathlib import Path

import polars as pl

from stagewire.tapes.reading import Reading
from stagewire.tapes.text import read_text


def read_table(paths: Sequence[Path], reading: Reading, text_columns: Collection[str] = ()) -> pl.DataFrame:
    """Columns of numbers are Float64, unless named as text; others are String. Headers are in lower_snake_case."""
    parts = [pl.read_csv(read_text(path, reading.encoding).encode(), infer_schema=False) for path in paths]
    table = pl.concat(parts, how="diagonal").rename(lambda name: "_".join(name.lower().split()))
    numbers = [column.cast(pl.Float64, strict=False) for column in table if column.name not in text_columns]
    return table.with_columns(each for each in numbers if each.null_count() == table[each.name].null_count())
