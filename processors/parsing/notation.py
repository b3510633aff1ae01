"""Numbers, months and flags in a column's own notation, rewritten as an event's. What is none becomes null."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from processors.domain.money import DECIMALS
from processors.domain.periods import DAY_BITS, days_in, format_date, format_period
from processors.parsing.dates import calendar_dates, date_in_order, month_in_order

EXACT = pl.Decimal(38, 18)
PLAIN = r"^[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?$"
TWO_WAYS = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
"""1.234 is a thousand times more in Berlin than in London."""
CURRENCY_SIGN = rf"(?:[A-Z]{{0,2}}\p{{Sc}}|{'|'.join(DECIMALS)}|[Kk]r\.?|zł|Kč|Ft|lei|S?Fr\.|Rs\.?)"

_SAMPLE = 1000
_FLAGS = {
    **dict.fromkeys(["true", "t", "yes", "y", "1", "1.0", "wahr", "ja", "j", "vrai", "oui", "sí", "si"], "true"),
    **dict.fromkeys(["false", "f", "no", "n", "0", "0.0", "falsch", "nein", "nee", "faux", "non"], "false"),
}


@dataclass(frozen=True)
class Notation:
    """How one column is written."""

    decimal: str | None = None
    """The decimal mark. Without one, it is a point and no comma is read."""
    order: str | None = None
    """One of `dates.ORDERS`."""
    typed: bool = False
    """Some cells were stored as numbers, and so have a point whatever the mark of the others."""
    percentages: bool = False
    """Most cells are percentages, so a bare 0.5 among them is not a half."""
    words: bool = False
    """Most cells are no numbers, so NA among them is a word like the others."""
    zone: str | None = None
    """The time zone in which timestamps fall on their dates."""
    origin: str | None = None
    """Day 0, where dates are counts of days."""
    plain: bool = False
    """Every cell has been seen to be null or `PLAIN`, and none is a mapping's word for no value."""


def bare(cells: pl.Series) -> pl.Series:
    """Without currency signs and the space around them, and with the minus in front."""
    text = cells.str.replace_all(r"[\s'’]", " ").str.replace_all(r"[−–—]", "-")  # noqa: RUF001
    text = text.str.replace(rf"^([-+(]?) ?{CURRENCY_SIGN} *", "${1}").str.replace(rf" ?{CURRENCY_SIGN}([-)]?)$", "${1}")
    text = text.str.replace(r"([0-9][.,])--?(\)?)$", "${1}00${2}")  # 12.– is twelve francs and no cents
    return text.str.replace(r"^(?:\( ?([0-9.,].*?) ?\)( ?%)?|([0-9.,].*?) ?-|- (.*))$", "-${1}${2}${3}${4}")


def written_with(decimal: str | None) -> str:
    """The pattern of a bare number. Thousands come in threes, or in the twos of lakhs and crores."""
    mark, group = (",", r"\.") if decimal == "," else (r"\.", "," if decimal else " ")
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{group}[0-9]{{3}})+|(?: [0-9]{{3}})+)"
    whole += r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if decimal == "." else ""
    return rf"^[-+]?(?:(?:{whole})(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][-+]?[0-9]{{1,3}})?$"


def repeats(cells: pl.Series) -> bool:
    """Whether it pays to find the distinct cells, and look at those only."""
    return len(cells) > 4 * _SAMPLE and 2 * cells.head(_SAMPLE).n_unique() < _SAMPLE


def all_match(cells: pl.Series, pattern: str) -> bool:
    return (cells.unique() if repeats(cells) else cells).str.contains(pattern).all()


def numbers(cells: pl.Series, notation: Notation) -> pl.Series:
    """A percentage becomes its fraction."""
    if notation.decimal != "," and (notation.plain or all_match(cells, PLAIN)):
        return cells
    pattern, text = written_with(notation.decimal), cells
    valid = text.str.contains(pattern)
    if not valid.all():
        text = bare(cells).str.strip_suffix("%").str.strip_chars_end()
        valid = text.str.contains(pattern)
    marks = {" ": "", ".": "", ",": "."} if notation.decimal == "," else {" ": "", ",": ""}
    plain = only(valid, text.str.replace_many(marks))
    if notation.typed:
        stored = cells.str.strip_suffix("%")
        plain = where(plain.is_null() & stored.str.contains(PLAIN), stored, plain)
    if (percent := cells.str.contains("%", literal=True)).any():
        plain = where(percent, written(exact(plain) * exact_number(0.01)), plain)
    return plain


def is_dash(cells: pl.Series) -> pl.Series:
    """How the accounting format shows zero."""
    return cells.str.contains(rf"^(?:{CURRENCY_SIGN})?\s*[-−–—]\s*(?:{CURRENCY_SIGN})?$")


def months(cells: pl.Series, notation: Notation) -> pl.Series:
    def period(text: str) -> str | None:
        month = month_in_order(text, notation.order)
        return None if month is None else format_period(month)

    return _by_distinct_date(cells, notation, period)


def days(cells: pl.Series, notation: Notation) -> pl.Series:
    """A month without a day stands for its last."""

    def day(text: str) -> str | None:
        found = date_in_order(text, notation.order)
        if found is None:
            return None
        return format_date(found if found % (1 << DAY_BITS) else found | days_in(found >> DAY_BITS))

    return _by_distinct_date(cells, notation, day)


def _by_distinct_date(cells: pl.Series, notation: Notation, rewrite: Callable[[str], str | None]) -> pl.Series:
    if not repeats(cells):  # timestamps, which their dates make few
        return by_distinct(calendar_dates(cells, notation.zone, notation.origin), rewrite)
    old = cells.unique().drop_nulls()
    return _replaced(cells, old, by_distinct(calendar_dates(old, notation.zone, notation.origin), rewrite))


def flags(cells: pl.Series) -> pl.Series:
    return by_distinct(cells, lambda text: _FLAGS.get(text.lower()))


def by_distinct(cells: pl.Series, rewrite: Callable[[str], str | None]) -> pl.Series:
    old = cells.unique().drop_nulls()
    return _replaced(cells, old, pl.Series([rewrite(text) for text in old.to_list()], dtype=pl.String))


def _replaced(cells: pl.Series, old: pl.Series, new: pl.Series) -> pl.Series:
    return cells if new.equals(old) else cells.replace_strict(old, new, default=None)


def exact(plain: pl.Series) -> pl.Series:
    """Null past 10^18, so that sums and products have room."""
    return only(plain.cast(pl.Float64, strict=False).abs() < 1e18, plain).cast(EXACT, strict=False)


def exact_number(number: float) -> pl.Series:
    return pl.Series([f"{Decimal(str(number)):f}"]).cast(EXACT)


def written(amounts: pl.Series) -> pl.Series:
    return amounts.cast(EXACT).cast(pl.String).str.strip_chars_end("0").str.strip_suffix(".")


def where(test: pl.Series, then: pl.Series, otherwise: pl.Series) -> pl.Series:
    return then.zip_with(test.fill_null(False), otherwise)


def only(test: pl.Series, cells: pl.Series) -> pl.Series:
    return where(test, cells, cells.clear(len(cells)))
