"""Between accounts' stored bytes and the core's columns."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from processors.columns import Ints, Texts, full
from processors.errors import StagewireError
from processors.months import Months, States
from state import packing

_STORED = [column for column in Months.columns() if column.tag]
_TAGS = np.array([column.tag for column in _STORED], np.int64)
_SLOTS = np.full(256, -1)
_SLOTS[_TAGS] = np.arange(len(_TAGS))
_IS_TEXT = np.array([isinstance(column.blank, str) for column in _STORED])
_BLANK = np.array(
    [
        0 if isinstance(blank, str) else np.float64(blank).view(np.int64) if isinstance(blank, float) else blank
        for _, _, blank in _STORED
    ],
    np.int64,
)


def decode_states(account_ids: Texts, stored: Sequence[bytes], since: Ints | None = None) -> States:
    """Each account's months from its latest back to one before `since`; by default, all of them."""
    buffer = np.frombuffer(b"".join(stored), np.uint8)
    since = np.zeros(len(stored), np.int64) if since is None else since
    try:
        rows, counts = packing.unpack(buffer, _bounds(stored), since, _BLANK, _SLOTS, _IS_TEXT)
        columns = {
            name: _column(buffer, rows[:, slot], blank) for slot, (name, _, blank) in enumerate(_STORED) if len(rows)
        }
    except ValueError as error:
        raise StagewireError(f"an account's state in Redis cannot be read: {error}") from error
    return States(Months.blank(len(rows), account_id=np.repeat(account_ids, counts), **columns), counts)


def encode_states(stored: Sequence[bytes], changes: States, keep: int) -> list[bytes]:
    """The new bytes of each account, with at most `keep` months. They are empty for one that did not change."""
    pieces, bounds = list(stored), _bounds(stored)
    size = int(bounds[-1])
    rows = np.empty((len(changes.months), len(_STORED)), np.int64)
    for slot, (name, _, blank) in enumerate(_STORED):
        values = getattr(changes.months, name)
        if isinstance(blank, str):
            pieces.append(("\0".join(values.tolist()) + "\0").encode())
            ends = np.flatnonzero(np.frombuffer(pieces[-1], np.uint8) == 0)[: len(rows)]
            starts = np.concatenate([[0], ends + 1])[:-1]
            rows[:, slot] = (starts + size) << packing.START_SHIFT | ends - starts
            size += len(pieces[-1])
        else:
            rows[:, slot] = values.view(np.int64) if isinstance(blank, float) else values
    buffer = np.frombuffer(b"".join(pieces), np.uint8)
    out, ends = packing.pack(buffer, bounds, rows, changes.counts, keep, _BLANK, _SLOTS, _TAGS, _IS_TEXT)
    packed = out.tobytes()
    return [packed[start:end] for start, end in pairwise(ends.tolist())]


def _bounds(stored: Sequence[bytes]) -> Ints:
    return np.concatenate([[0], np.cumsum(np.fromiter(map(len, stored), np.int64, len(stored)))])


def _column(buffer: packing.Bytes, words: Ints, blank: object) -> np.ndarray:
    if isinstance(blank, str):
        texts = packing.gather_texts(buffer, np.ascontiguousarray(words)).tobytes().decode().split("\0")
        return full(len(words), texts[0]) if len(texts) == 1 else np.array(texts, object)
    return words.view(np.float64) if isinstance(blank, float) else words != 0 if isinstance(blank, bool) else words
