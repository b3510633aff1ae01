"""Between accounts' stored bytes and the core's columns."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from processors.columnar.buffers import Bytes, Packed, joined, joined_texts, texts_at
from processors.columnar.table import Column, Ints, Texts, shared
from processors.domain.months import Months, States
from processors.domain.periods import NEVER
from processors.errors import StagewireError
from state.formats import packing
from state.formats.fields import ACCOUNT_BYTES

_STORED = sorted((column for column in Months.columns() if column.tag), key=lambda column: column.tag or 0)
_TAGS = np.array([column.tag for column in _STORED])
_SHAPE = packing.Shape(np.zeros(256, np.int64), np.zeros(256, np.bool_), np.full(256, -1))
_SHAPE.slot[_TAGS] = np.arange(len(_TAGS))
_SHAPE.is_text[_TAGS] = [isinstance(column.blank, str) for column in _STORED]
_SHAPE.blank[_TAGS] = [
    0 if isinstance(blank, str) else np.float64(blank).view(np.int64) if isinstance(blank, float) else blank
    for _, _, blank in _STORED
]
_ALWAYS = frozenset(name for name, _, blank in _STORED if isinstance(blank, str) and blank)
"""Only an empty text is left out of a stored row, so a column with any other blank is always written."""
_MOST_BYTES_PER_NUMBER = 11
LATEST = 10**6
"""As `since`: the latest month alone."""


def decode_states(account_ids: Texts, stored: Sequence[bytes], since: Ints | None = None) -> States:
    """Each account's months from its latest back to one before `since`; by default, all of them."""
    buffer, bounds = joined(stored)
    counts, used = np.zeros(len(stored), np.int64), np.zeros(len(_STORED), np.bool_)
    with _readable():
        packing.count_rows(buffer, bounds, np.zeros_like(counts) if since is None else since, NEVER, counts)
        words = np.empty((len(_STORED), counts.sum()), np.int64)
        packing.unpack(buffer, bounds, counts, _SHAPE, words, used, np.zeros(1024, np.int64))
        columns = {
            _STORED[slot].name: _column(buffer, words[slot], _STORED[slot].blank)
            for slot in np.flatnonzero(used).tolist()
        }
    return States(Months.blank(words.shape[1], account_id=np.repeat(account_ids, counts), **columns), counts)


def latest_months(fields: Mapping[bytes, bytes]) -> Months:
    """Of the accounts among some fields of a hash."""
    prefix = ACCOUNT_BYTES
    accounts = {name[len(prefix) :].decode(): each for name, each in fields.items() if each and name.startswith(prefix)}
    return decode_states(
        np.array(list(accounts), object), list(accounts.values()), np.full(len(accounts), LATEST)
    ).months


def encode_states(stored: Sequence[bytes], changes: States, keep: int) -> Packed:
    """The new bytes of each account, with at most `keep` months. They are empty for one that did not change."""
    buffer, bounds = joined(stored)
    texts, size, longest = [buffer], len(buffer), 0
    given = _given(changes.months)
    tags = np.array([tag for _, tag, _ in given], np.uint8)
    words = np.empty((len(given), len(changes.months)), np.int64)
    for slot, (name, _, blank) in enumerate(given):
        values = getattr(changes.months, name)
        if not isinstance(blank, str):
            words[slot] = values.view(np.int64) if isinstance(blank, float) else values
            continue
        names, position = shared(values)
        data, ends = joined_texts(names)
        lengths = ends[1:] - ends[:-1]
        words[slot] = (((ends[:-1] + size) << packing.START_SHIFT | lengths) * (lengths > 0))[position]
        texts.append(data)
        size, longest = size + len(data), longest + int(lengths[position].sum())

    buffer = np.concatenate(texts)
    rows = words.shape[1] + len(stored)
    # A rewritten row's other columns take no more room than they had in the old state.
    out = np.empty(2 * len(buffer) + longest + rows * (_MOST_BYTES_PER_NUMBER * len(given) + 16), np.uint8)
    seen, ends = np.zeros(256, np.bool_), np.zeros(len(stored) + 1, np.int64)
    seen[tags] = True
    room = packing.Room(out, ends, np.tile(_SHAPE.blank, (3, 1)), seen, np.empty(257, np.uint8))
    with _readable():
        packing.pack(buffer, bounds, changes.counts, tags, words, keep, _SHAPE, room)
    return Packed.trimmed(out, ends)


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise StagewireError(f"an account's state in Redis cannot be read: {error}") from error


def _given(months: Months) -> list[Column]:
    names = _ALWAYS.union(name for name in vars(months) if not months.is_blank(name))
    return [column for column in _STORED if column.name in names]


def _column(buffer: Bytes, words: Ints, blank: object) -> np.ndarray:
    if isinstance(blank, str):
        return texts_at(buffer, words >> packing.START_SHIFT, words & packing.LENGTH)
    # A copy, or it would keep the room of every column that is not used.
    return words != 0 if isinstance(blank, bool) else words.view(type(blank)).copy()
