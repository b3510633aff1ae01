"""From values in bytes to event columns, for events that are valid beyond doubt.

This is the quick way, and it refuses nothing. An event that is faulty, or only unusual, is left to `validation.py`,
which has the rules and the reasons. Tests hold the two to the same result.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from processors.columnar.buffers import POWERS_OF_TEN, Bytes, distinct_at, texts_at
from processors.columnar.jit import in_place
from processors.columnar.table import ABSENT, Flags, Ints, Texts, full, map_texts
from processors.domain import periods
from processors.domain.event_schema import EVENT_KINDS, REPAYMENTS, Event
from processors.domain.events import Events, canonical, is_dated_outside, lacks_arrears
from processors.domain.fields import MAX_TEXT_CHARACTERS, Kind
from processors.domain.money import DECIMALS, MAX_MINOR_UNITS
from processors.domain.refusals import Refusal
from processors.parsing.validation import FLAGS, bounds_of, parse_events
from stream.codecs.arrow_reader import flatten
from stream.codecs.json_scan import MOST_FEATURES, Spans, end_of_features, end_of_number

FEWEST_ROWS = 1000
"""Of cells. Fewer are not worth loading the compiled loops for."""
_REQUIRED = [name for name, field in Event.model_fields.items() if field.is_required()]
_BLANKS = Events.blanks()
_CHOICES = {Kind.FLAG: FLAGS, Kind.REPAYMENT: {name: code for code, name in enumerate(REPAYMENTS)}}
_MINUS, _POINT, _ZERO, _NINE, _SPACE = b"-.09 "
_MOST_DIGITS = 18
_EXACT_IN_A_FLOAT = 2**53
_NO_NUMBER, _LONG_NUMBER = -1, -2


def read_cells(
    cells: pl.DataFrame, default_currency: str, thorough: bool = False
) -> tuple[Events, Ints, list[Refusal]]:
    """As `parse_events`, which is given only the rows in doubt."""
    if cells.height < FEWEST_ROWS:
        return parse_events(cells, default_currency, thorough)
    spans = {each.name: flatten(each) for each in cells if each.name in EVENT_KINDS and each.null_count() < len(each)}
    sure = without_nul(spans, cells.height)
    events = read_values(spans, sure, default_currency)
    if sure.all():
        return events, np.arange(cells.height), []
    doubted = np.flatnonzero(~sure)
    others, valid, refusals = parse_events(cells[doubted], default_currency, thorough)
    rows = np.concatenate([np.flatnonzero(sure), doubted[valid]])
    events = Events.joined([events.take(sure), others]).take(np.argsort(rows))
    return events, np.sort(rows), [each._replace(row=int(doubted[each.row])) for each in refusals]


def without_nul(spans: Spans, rows: int) -> Flags:
    """For columns whose buffers hold just their values, one after the other."""
    clean = np.ones(rows, np.bool_)
    for data, starts, _ in spans.values():
        if not data.all():
            clean[np.searchsorted(starts, np.flatnonzero(data == 0), "right") - 1] = False
    return clean


def read_values(spans: Spans, sure: Flags, default_currency: str) -> Events:
    """Reads the rows marked as `sure`, which are UTF-8, and unmarks those in doubt. Theirs hold anything."""
    rows = len(sure)
    given = {name: lengths > 0 for name, (_, _, lengths) in spans.items()}
    for name in _REQUIRED:
        sure &= given.get(name, False)
    currency = full(rows, default_currency)
    if "currency" in spans:
        currency = _decoded(*spans["currency"], sure, lambda code: code or default_currency, object)
    decimals = map_texts(currency, lambda code: DECIMALS.get(code, ABSENT))
    sure &= decimals != ABSENT

    columns: dict[str, NDArray[Any]] = {"currency": currency}
    for name in spans.keys() - {"currency"}:
        values, valid = _read(name, *spans[name], sure, decimals)
        if not given[name].all():
            values[~given[name]] = _BLANKS[name]
        columns[name] = values
        sure &= valid | ~given[name]
    events = canonical(Events.blank(rows, **columns))
    sure &= ~lacks_arrears(events) & ~is_dated_outside(events)
    return events


def _read(
    name: str, buffer: Bytes, starts: Ints, lengths: Ints, sure: Flags, decimals: Ints
) -> tuple[NDArray[Any], Flags | bool]:
    kind = EVENT_KINDS[name]
    if kind is Kind.TEXT:
        return _texts(buffer, starts, lengths, sure), True
    if kind is Kind.FEATURES:
        _check_features(buffer, starts, lengths, sure, np.empty(MOST_FEATURES, np.int64))
        return texts_at(buffer, starts, lengths * sure), True
    if kind is Kind.DATE:
        dates = _decoded(buffer, starts, lengths, sure, periods.date_number)
        return dates, dates != periods.NO_DATE
    if kind is Kind.PERIOD or kind in _CHOICES:
        choices = _CHOICES.get(kind)
        codes = _decoded(buffer, starts, lengths, sure, (lambda text: choices.get(text, ABSENT)) if choices else _month)
        return codes == 1 if kind is Kind.FLAG else codes, codes != ABSENT

    (low, high), (digits, scale) = bounds_of(name), np.empty((2, len(sure)), np.int64)
    _read_decimals(buffer, starts, lengths, digits, scale)
    if kind is Kind.MONEY:
        valid = (scale >= 0) & (digits >= low)
        _to_minor_units(digits, scale, decimals, valid)
        return digits, valid
    values = digits / POWERS_OF_TEN[np.maximum(scale, 0)]  # both are exact, so this is the nearest float
    if len(rows := np.flatnonzero((scale == _LONG_NUMBER) | (np.abs(digits) > _EXACT_IN_A_FLOAT))):
        values[rows] = texts_at(buffer, starts[rows], lengths[rows]).astype(np.float64) + 0.0
    valid = (scale != _NO_NUMBER) & (values >= low) & (values <= high)
    if kind is Kind.FRACTION:
        return values, valid
    wholes = (values * valid).astype(np.int64)
    return wholes, valid & (wholes == values)


def _texts(buffer: Bytes, starts: Ints, lengths: Ints, sure: Flags) -> Texts:
    _check_texts(buffer, starts, lengths, sure)
    return texts_at(buffer, starts, lengths * sure)


def _decoded(
    buffer: Bytes, starts: Ints, lengths: Ints, sure: Flags, decode: Callable[[str], Any], dtype: Any = np.int64
) -> NDArray[Any]:
    """Each distinct text is decoded once."""
    _check_texts(buffer, starts, lengths, sure)
    names, position = distinct_at(buffer, starts, lengths * sure)
    return np.fromiter(map(decode, names), dtype, len(names)).take(position)


@lru_cache(4096)
def _month(text: str) -> int:
    return periods.parse_period(text) if re.fullmatch(periods.PATTERN, text) else ABSENT


@in_place
def _may_be_space(byte: int) -> bool:
    """By a character's first byte."""
    return byte <= _SPACE or byte == 0xC2 or 0xE1 <= byte <= 0xE3


@in_place
def _check_texts(buffer: Bytes, starts: Ints, lengths: Ints, sure: Flags) -> None:
    for row in range(len(sure)):
        if sure[row] and lengths[row]:
            first, last = starts[row], starts[row] + lengths[row] - 1
            while last > first and buffer[last] >> 6 == 2:
                last -= 1
            trimmed = not (_may_be_space(buffer[first]) or _may_be_space(buffer[last]))
            sure[row] = trimmed and lengths[row] <= MAX_TEXT_CHARACTERS


@in_place
def _check_features(buffer: Bytes, starts: Ints, lengths: Ints, sure: Flags, keys: Ints) -> None:
    for row in range(len(sure)):
        if sure[row] and lengths[row]:
            end = starts[row] + lengths[row]
            sure[row] = end_of_features(buffer, starts[row], end, keys) == end


@in_place
def _read_decimals(buffer: Bytes, starts: Ints, lengths: Ints, digits: Ints, scale: Ints) -> None:
    """Each number as its digits and how many of them follow the point."""
    for row in range(len(starts)):
        start, end = starts[row], starts[row] + lengths[row]
        first = at = start + (start < end and buffer[start] == _MINUS)
        value, point = 0, end - 1
        while at < end:
            byte = int(buffer[np.uint64(at)])
            if _ZERO <= byte <= _NINE:
                value = value * 10 + byte - _ZERO
            elif byte == _POINT and point == end - 1 and first < at < end - 1:
                point = at
            else:
                break
            at += 1
        if at == end and 0 < end - first <= _MOST_DIGITS:
            digits[row], scale[row] = value if first == start else -value, end - 1 - point
        else:
            digits[row], scale[row] = 0, _LONG_NUMBER if end_of_number(buffer, start, end) == end else _NO_NUMBER


@in_place
def _to_minor_units(digits: Ints, scale: Ints, decimals: Ints, valid: Flags) -> None:
    """Rounds half to even."""
    for row in range(len(digits)):
        if valid[row] and decimals[row] >= 0:
            size, more = abs(digits[row]), decimals[row] - scale[row]
            if more < 0:
                unit = POWERS_OF_TEN[-more]
                size, rest = divmod(size, unit)
                size += 2 * rest + (size & 1) > unit
            elif size <= MAX_MINOR_UNITS // 10:  # so that four more places fit
                size *= POWERS_OF_TEN[more]
            elif more:
                size = MAX_MINOR_UNITS + 1
            digits[row], valid[row] = size if digits[row] >= 0 else -size, size <= MAX_MINOR_UNITS
