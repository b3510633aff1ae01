"""CSV and its kin. Polars splits the lines that are plainly one row each; the others are taken one by one."""

import re
from collections.abc import Collection, Iterator, Sequence
from functools import cache

import polars as pl

from processors.errors import StagewireError
from processors.parsing.mapping_schema import Read
from stagewire.tapes.files import limits
from stagewire.tapes.files.ahead import ahead
from stagewire.tapes.files.sheet import CHUNK_CELLS, ROW, Row, Sheet, find_header, no_header, recognised, usual_width
from stagewire.tapes.files.text import Text

DELIMITERS = (",", ";", "\t", "|")
_QUOTED = r'"(?:[^"]|"")*"'
_BAD_QUOTES = "the row has a quote that does not close at the end of a cell"


def read_delimited(text: Text, read: Read, expected: Collection[str]) -> Sheet:
    if not any(line.strip() for line in text.first):
        raise StagewireError(f"{text.name} is empty")
    told = re.fullmatch(r'"?sep=([\t -~])"?', text.first[0])
    delimiters = [read.delimiter] if read.delimiter else [told[1]] if told else DELIMITERS
    lines = ["" if told else text.first[0], *text.first[1:]]
    tried = [each for delimiter in delimiters if (each := _try(lines, delimiter, read.header_row, expected))]
    if not tried:
        raise no_header(text.name)
    _, delimiter, at, rows = max(tried, key=lambda each: each[0])
    header, body = list(rows[at]), [row for row in rows[at + 1 :] if any(row)]
    if len(header) == 1 and len(delimiters) > 1 and re.search(r"[0-9][,;\t|]|[,;\t|][0-9]", header[0]):
        raise no_header(text.name)
    # Either the header or the rows may end with a delimiter that the other lacks. But so would rows with a bare 1,234.
    split_thousands = all(re.search(r"(?:^|,)-?[1-9][0-9]{0,2},[0-9]{3}\b", delimiter.join(row)) for row in body)
    if not split_thousands and all(len(row) == len(header) + 1 and not row[-1] for row in body):
        header.append("")
    elif usual_width(body) == len(header) - 1 > 0 and not header[-1]:
        header.pop()
    sheet = Sheet(text.name, {"format": "CSV", "delimiter": delimiter, "header_row": at + 1})
    sheet.title = " ".join(lines[:at])
    names = [sheet.add_column(each, expected) for each in header]
    sheet.chunks = ahead(chunks(text, sheet, delimiter, names, skip=at + _record(lines, at, delimiter)[1]))
    return sheet


def _try(
    lines: list[str], delimiter: str, header_row: int | None, expected: Collection[str]
) -> tuple[tuple[int, ...], str, int, list[Row]] | None:
    """How well a delimiter fits, with the header's place and the rows that it gives."""
    rows = first_rows(lines, delimiter)
    at = header_row - 1 if header_row else find_header(rows, expected)
    if at is None or at >= len(rows) or not any(rows[at]):
        return None
    width, body = len(rows[at]), [row for row in rows[at:] if any(row)]
    fitting = sum(abs(len(row) - width) <= (len(row) > 1) * (not row[-1] or not rows[at][-1]) for row in body)
    unsplit = sum(bool(re.search(r"[;\t|]", cell)) for row in body for cell in row)
    return (recognised(rows[at], expected), width > 1, fitting, -unsplit, width), delimiter, at, rows


def first_rows(lines: Sequence[str], delimiter: str) -> list[Row]:
    """One for each line. Those that continue a row, or cannot be split, are empty."""
    rows: list[Row] = []
    while len(rows) < min(len(lines), 2 * limits.HEADER_WITHIN_ROWS):
        cells, taken = _record(lines, len(rows), delimiter)
        rows += [[cell.strip() for cell in (cells or ())[: limits.MAX_COLUMNS + 1]], *[()] * (taken - 1)]
    return rows


@cache
def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    mark, space = re.escape(delimiter), "" if delimiter == " " else " *+"
    return re.compile(rf'{space}(?:"((?:[^"]++|"")*+)(?:"{space}({mark}|\Z)|\Z)|(?!")([^{mark}\n]*+)({mark}|\Z))')


def _record(lines: Sequence[str], at: int, delimiter: str) -> tuple[list[str] | None, int]:
    """The cells of the row that starts at a line, and the number of its lines."""
    text, cells, position, taken = lines[at], [], 0, 1
    if '"' not in text:
        return text.split(delimiter), 1
    while found := _cell_pattern(delimiter).match(text, position):
        quoted, after_quoted, bare, after_bare = found.groups()
        if quoted is not None and after_quoted is None:  # the cell goes on, as far as the next line with a quote
            last = min(len(lines), at + limits.MAX_LINES_IN_A_ROW)
            end = next((line for line in range(at + taken, last) if '"' in lines[line]), None)
            if end is None or len(text) > limits.MAX_LINE_CHARACTERS:
                break
            text, position, taken = "\n".join([text[position:], *lines[at + taken : end + 1]]), 0, end + 1 - at
            continue
        cells.append(bare if quoted is None else quoted.replace('""', '"'))
        if not (after_quoted or after_bare):
            return cells, taken
        position = found.end()
    return None, 1


def chunks(text: Text, sheet: Sheet, delimiter: str, names: list[str], skip: int) -> Iterator[pl.DataFrame]:
    """The rows below the first `skip` lines."""
    waiting, done, step = pl.Series([], dtype=pl.String), 0, max(CHUNK_CELLS // len(names), 1000)
    spare = limits.MAX_LINES_IN_A_ROW
    for block in text.blocks:
        sheet.facts["encoding"], sheet.guessed = text.encoding, text.guessed
        waiting = pl.concat([waiting, block])
        passed = min(max(skip - done, 0), len(waiting))
        waiting, done = waiting[passed:], done + passed
        while len(waiting) > 2 * spare:
            starts = min(step, len(waiting) - spare)
            if starts < step and waiting.estimated_size() < 1 << 24:
                break
            chunk, taken = _split(sheet, waiting[: starts + spare], starts, done, delimiter, names)
            waiting, done = waiting[taken:], done + taken
            yield chunk
    yield _split(sheet, waiting, len(waiting), done, delimiter, names)[0]


def _split(
    sheet: Sheet, lines: pl.Series, starts: int, before: int, delimiter: str, names: list[str]
) -> tuple[pl.DataFrame, int]:
    """The rows that start in the first `starts` lines, and the number of lines that they take."""
    mark, own = f"\\x{ord(delimiter):02x}", lines[:starts]
    blank = own.str.contains(rf'^(?:[\s{mark}]|"")*$')
    if has_quotes := own.str.contains('"', literal=True).any():
        cell = rf'(?:{_QUOTED}|[^"{mark}]*)'
        plain = own.str.contains(rf"^{cell}(?:{mark}{cell})*$")
        plain &= own.str.replace_all(r'"[^"]*"', "").str.count_matches(delimiter, literal=True) == len(names) - 1
    else:
        plain = own.str.count_matches(delimiter, literal=True) == len(names) - 1
    others, taken = [], 0
    swallowed: list[int] = []
    if len(odd := (~plain & ~blank).arg_true()):
        texts = lines.to_list()
        for at in odd.to_list():
            if at >= taken:
                cells, count, fault = _odd_row(texts, at, delimiter, len(names))
                others.append((before + at + 1, "\n".join(texts[at : at + count]), fault, cells))
                swallowed += range(at + 1, min(at + count, starts))
                taken = at + count
    plain = (plain & ~blank).scatter(swallowed, False) if swallowed else plain & ~blank
    schema, kept = dict.fromkeys(names, pl.String), own.filter(plain)
    table = _cells_of(kept, names, delimiter, has_quotes)
    chunk = sheet.noted(table, plain.arg_true() + (before + 1), kept, kept.clear(len(kept)))
    if others:
        rows, originals, faults, split = zip(*others, strict=True)
        notes = pl.Series(rows), pl.Series(originals), pl.Series(faults, dtype=pl.String)
        chunk = pl.concat([chunk, sheet.noted(pl.DataFrame(list(split), schema, orient="row"), *notes)]).sort(ROW)
    return chunk.rechunk(), max(starts, taken)


def _cells_of(lines: pl.Series, names: list[str], delimiter: str, has_quotes: bool) -> pl.DataFrame:
    """Of lines that are one row each."""
    # A first line of our own keeps polars from taking the data's first bytes for those of an archive.
    framed = pl.concat([pl.Series([delimiter.join(["-"] * len(names))]), lines, pl.Series([""])])
    table = pl.read_csv(
        framed.str.join("\n").cast(pl.Binary).item(),
        has_header=False,
        separator=delimiter,
        quote_char='"' if has_quotes else None,
        schema=dict.fromkeys(names, pl.String),
    )
    return table[1 : len(lines) + 1]


def _odd_row(lines: list[str], at: int, delimiter: str, width: int) -> tuple[Sequence[str | None], int, str | None]:
    """A row that does not fit takes one line only, so that a stray quote costs no other rows."""
    cells, taken = _record(lines, at, delimiter)
    if cells is not None and len(cells) == width:
        if taken == 1 or not all(line.count(delimiter) >= width - 1 > 0 for line in lines[at : at + taken]):
            return cells, taken, None
    elif cells is not None and taken == 1:
        return [None] * width, 1, f"the row has {len(cells):,} cell{'s' * (len(cells) > 1)}, and the table has {width}"
    return [None] * width, 1, _BAD_QUOTES
