"""Events as single JSON records."""

import polars as pl

from processors.cells import JSON_NUMBER
from processors.event import EVENT_KINDS, Kind


def encode_records(cells: pl.DataFrame) -> list[bytes]:
    """Valid cells as the JSON records that read back as them."""
    members = []
    for column in cells:
        name, kind, text = column.name, EVENT_KINDS.get(column.name), pl.col(column.name)
        if kind and column.null_count() < cells.height:
            value = pl.struct(text).struct.json_encode().str.slice(1).str.strip_suffix("}")
            bare = pl.lit(f'"{name}":') + text
            if kind in (Kind.WHOLE, Kind.FRACTION, Kind.FLAG):
                value = pl.when(text.str.contains(rf"^(?:{JSON_NUMBER}|true|false)$")).then(bare).otherwise(value)
            members.append(pl.when(text.is_not_null()).then(bare if kind is Kind.FEATURES else value))
    records = pl.lit("{") + pl.concat_str(members, separator=",", ignore_nulls=True) + pl.lit("}")
    return cells.select(records.cast(pl.Binary)).to_series().to_list() if cells.height else []
