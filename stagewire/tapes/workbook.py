"""xlsx. fastexcel reads the values; the sheet's own XML gives what it drops: its errors, and zeros that formats add."""

import re
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

import fastexcel
import polars as pl

from processors.errors import StagewireError
from processors.mapping import Read
from processors.notation import where
from stagewire.tapes import limits
from stagewire.tapes.sheet import CHUNK_CELLS, Row, Sheet, find_header, no_header, recognised
from stagewire.tapes.sources import BLOCK_BYTES, DAMAGE, Source
from stagewire.tapes.typed import number_cells

_FAULTS = (*DAMAGE, KeyError, RuntimeError, ElementTree.ParseError, fastexcel.FastExcelError, LookupError)
_Patches = dict[int, dict[int, str | int]]
"""By column and row: an error's text, or the number of digits that the cell's format shows."""


def read_workbook(source: Source, read: Read, expected: Collection[str]) -> Sheet:
    with source.on_disk() as path:
        try:
            tables = dict(_tables(source, path, read.sheet))
        except BaseException as error:
            if not isinstance(error, _FAULTS) and type(error).__name__ != "PanicException":
                raise
            raise StagewireError(f"{source.name} is a damaged workbook: {error}".splitlines()[0]) from None
    found = {}
    for title, (table, _) in tables.items():
        rows: list[Row] = [[(cell or "").strip() for cell in row] for row in table.head(200).iter_rows()]
        at = read.header_row - 1 if read.header_row else find_header(rows, expected)
        if at is not None and at < len(rows):
            found[title] = at, rows[at]
    if not found:
        raise no_header(source.name)
    likely = [title for title, (_, header) in found.items() if recognised(header, expected) >= 2] or list(found)
    if len(likely) > 1:
        raise StagewireError(f"{source.name} has tables on the sheets {', '.join(likely)}; choose one with --sheet")
    (at, header), (table, typed) = found[likely[0]], tables[likely[0]]
    sheet = Sheet(source.name, {"format": "xlsx", "sheet": likely[0], "header_row": at + 1})
    used = [place for place, name in enumerate(header) if name or table[at + 1 :, place].is_not_null().any()]
    names = {table.columns[place]: sheet.add_column(header[place], expected) for place in used}
    sheet.typed = {names[column] for column in typed & set(names)}
    sheet.chunks = _chunks(sheet, table.select(**{new: old for old, new in names.items()}), at + 1)
    return sheet


def _chunks(sheet: Sheet, table: pl.DataFrame, skip: int) -> Iterator[pl.DataFrame]:
    step = max(CHUNK_CELLS // max(table.width, 1), 1000)
    for start in range(skip, max(table.height, skip + 1), step):
        cells = table.slice(start, step)
        originals = cells.select(pl.concat_str(pl.all().fill_null(""), separator="\t")).to_series()
        rows = pl.int_range(start + 1, start + 1 + cells.height, eager=True)
        yield sheet.noted(cells, rows, originals, originals.clear(cells.height)).filter(originals.str.contains(r"\S"))


def _tables(source: Source, path: Path, wanted: str | None) -> Iterator[tuple[str, tuple[pl.DataFrame, set[str]]]]:
    """Each sheet that may be meant: its cells, and the columns that hold numbers."""
    with zipfile.ZipFile(path) as archive:
        size = sum(each.file_size for each in archive.infolist())
        source.allowance.spend(size, source.name)
        if size > limits.MAX_WORKBOOK_BYTES:
            raise _too_large(source, f"{limits.MAX_WORKBOOK_BYTES:,} bytes unpacked")
        parts, padding = _sheet_parts(archive, source, wanted), _padded_styles(archive)
        patches = {title: _scan(archive, part, padding, source) for title, part in parts.items()}
    book = fastexcel.read_excel(path.read_bytes())
    for title in parts:
        # Read as a flag, a cell has a value only if it is stored as a number or a flag.
        texts, numbers, stored = (
            book.load_sheet(title, header_row=None, skip_rows=0, dtypes=kind).to_polars()
            for kind in ("string", "float", "boolean")
        )
        first_column, cells = patches[title][0], []
        typed = {name for name in texts.columns if stored[name].is_not_null().any()}
        for place, text in enumerate(texts, first_column):
            is_number = stored[text.name].is_not_null() & ~text.is_in(["true", "false"])
            column = where(is_number, number_cells(numbers[text.name]), text)
            if own := patches[title][1].get(place):
                column = pl.Series(
                    text.name, [_patched(cell, own.get(row)) for row, cell in enumerate(column)], pl.String
                )
            cells.append(column)
        if cells:
            yield title, (pl.DataFrame(cells), typed)


def _patched(cell: str | None, patch: str | int | None) -> str | None:
    if isinstance(patch, int):
        return cell.zfill(patch) if cell and cell.isdecimal() else cell
    return patch or cell


def _sheet_parts(archive: zipfile.ZipFile, source: Source, wanted: str | None) -> dict[str, str]:
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {each.get("Id"): each.attrib["Target"] for each in relations if each.attrib["Type"].endswith("worksheet")}
    parts, hidden = {}, set()
    for each in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        if target := next((targets.get(value) for key, value in each.items() if key.endswith("}id")), None):
            parts[each.attrib["name"]] = str(PurePosixPath("/xl") / target).lstrip("/")
            hidden |= {each.attrib["name"]} if each.get("state", "visible") != "visible" else set()
    chosen = [title for title in parts if (title.lower() == wanted.lower() if wanted else title not in hidden)]
    if wanted and not chosen:
        raise StagewireError(f"{source.name} has no sheet {wanted}; it has {', '.join(parts)}")
    return {title: parts[title] for title in chosen}


def _padded_styles(archive: zipfile.ZipFile) -> dict[str, int]:
    """The styles whose format is like 000000, with its length."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {each.get("numFmtId"): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/{*}numFmt")}
    formats = (codes.get(each.get("numFmtId"), "") for each in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(style): len(code) for style, code in enumerate(formats) if re.fullmatch("0{2,40}", code)}


def _scan(archive: zipfile.ZipFile, part: str, padding: dict[str, int], source: Source) -> tuple[int, _Patches]:
    """The first column in use, and the patches. Refuses a sheet that fastexcel would need too much memory for."""
    patches: _Patches = {}
    columns, last_row, rest = set(), 0, b""
    with archive.open(part) as stream:
        while block := stream.read(BLOCK_BYTES):
            whole, end, rest = (rest + block).rpartition(b"row>")
            if len(rest) > 8 * BLOCK_BYTES:
                raise _too_large(source, f"{8 * BLOCK_BYTES:,} bytes in a row")
            xml = pl.Series([(whole + end).decode(errors="replace")]).str.replace_all(r"<(/?)\w+:", "<${1}")
            cells = xml.str.split("<c ")[0][1:]
            cells = cells.filter(cells.str.contains(r"^[^>]*[^/>]>\s*<(?:f|is>|v>[^<])"))
            letters, rows = cells.str.extract_groups(r'^[^>]*?\br="([A-Z]+)([0-9]+)"').struct.unnest()
            columns |= set(map(_column_number, letters.drop_nulls().unique()))
            last_row = max(last_row, rows.cast(pl.Int64, strict=False).max() or 0)
            styles = "".join(f'|^[^>]*\\bs="{style}"' for style in padding)
            odd = cells.str.contains(rf'^[^>]*\bt="e"{styles}') | ~cells.str.contains(r'<v[ >][^/<]|<is>|t="str"')
            for at in (odd & letters.is_not_null()).arg_true():
                patches.setdefault(_column_number(letters[at]), {})[int(rows[at]) - 1] = _patch(cells[at], padding)
    if columns and (max(columns) - min(columns) + 1) * last_row > limits.MAX_WORKBOOK_CELLS:
        raise _too_large(source, f"{limits.MAX_WORKBOOK_CELLS:,} cells between the corners of a sheet")
    return min(columns, default=0), patches


def _patch(cell: str, padding: dict[str, int]) -> str | int:
    value, style = re.search(r"<v>([^<]+)", cell), re.match(r'[^>]*\bs="([0-9]+)"', cell)
    if re.match(r'[^>]*\bt="e"', cell):
        return value[1] if value else "#ERROR!"
    if not value and "<f" in cell and 't="str"' not in cell:
        return "#UNCALCULATED!"
    return padding.get(style[1], 0) if style and not re.match(r'[^>]*\bt="(?!n")', cell) else 0


def _column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(letters[::-1])) - 1


def _too_large(source: Source, limit: str) -> StagewireError:
    return StagewireError(f"{source.name} has more than {limit}, which is the limit; save the table as CSV")
