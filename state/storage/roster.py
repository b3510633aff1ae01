"""Which accounts a close must look at, so that it need not read the others.

Accounts fall into 256 buckets, by the first byte of their field's XXH64.

    r:BUCKET   for each account, in order of that hash: the hash, and the first month whose close must look at it
    i:BUCKET   the accounts' fields in the order that they came, each followed by a NUL
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from processors.columnar.buffers import Packed
from processors.columnar.grouping import group_rows
from processors.columnar.jit import in_place
from processors.columnar.table import Flags, Ints, Texts
from processors.domain.periods import NEVER
from state.formats.controls import PARTS
from state.formats.fields import ACCOUNT, ACCOUNT_BYTES
from state.storage.digest import hashes_of
from state.storage.store import Draft

PREFIXES = ("r:", "i:")
ALL_BUCKETS = range(256)

_ENTRY = np.dtype([("hash", "<u8"), ("due", "<u2")])
_EPOCH = 1900 * 12
_NO_CLOSE = 0xFFFF
_SHIFT = np.uint64(56)


def buckets_of(part: int) -> range:
    return ALL_BUCKETS[part * len(ALL_BUCKETS) // PARTS : (part + 1) * len(ALL_BUCKETS) // PARTS]


def buckets_at_once(draft: Draft, part: int, period: int, most: int) -> range:
    """A part's buckets, and the next ones while at most so many accounts are due. Their own parts then find none.

    It is empty if no account is due in this part or any later one.
    """
    own = buckets_of(part)
    entries = _Buckets(draft, ALL_BUCKETS[own.start :]).entries
    due = entries["hash"][entries["due"] <= period - _EPOCH]
    if not len(due):
        return range(0)
    return ALL_BUCKETS[own.start : None if len(due) <= most else max(own.stop, int(due[most] >> _SHIFT))]


def note_postings(draft: Draft, fields: Packed, account: Ints, period: Ints, latest: Ints, off_book: Flags) -> None:
    """After recalculations, in the order of the log: of which account, from which month, and how it then stood."""
    position, first = group_rows([account])
    hashes = hashes_of(fields)[account[first]]
    buckets = _Buckets.holding(draft, hashes)
    places = buckets.places(hashes)
    if (new := buckets.missing(hashes, places)).any():
        buckets.enrol(fields.take(account[first[new]]), hashes[new])
        places = buckets.places(hashes)
    due = buckets.entries["due"][places].astype(np.int64)
    _follow(due, position, _stored(period), _stored(latest), off_book)
    buckets.entries["due"][places] = due
    buckets.save()


def accounts_due(draft: Draft, buckets: Sequence[int], period: int | None) -> Texts:
    """The ids of those that a month's close must look at, or without a month of all; in order."""
    entries = _Buckets(draft, buckets).entries
    return ids_of(draft, entries["hash"] if period is None else entries["hash"][entries["due"] <= period - _EPOCH])


def ids_of(draft: Draft, wanted: NDArray[np.uint64]) -> Texts:
    """Of the accounts on the roster that have these hashes; in order."""
    if not len(wanted):
        return np.zeros(0, object)
    listed = np.frombuffer(
        b"".join(draft.get([b"i:%d" % each for each in np.unique(wanted >> _SHIFT).tolist()])), np.uint8
    )
    ends = np.flatnonzero(listed == 0)
    fields = Packed(listed[listed != 0], np.concatenate([[0], ends - np.arange(len(ends))]))
    chosen = fields.take(np.isin(hashes_of(fields), wanted))
    return np.array(sorted(each[len(ACCOUNT) :].decode() for each in chosen), object)


def set_due(draft: Draft, fields: Packed, due: Ints) -> None:
    """For accounts on the roster. NEVER is for those that no close need look at."""
    hashes = hashes_of(fields)
    buckets = _Buckets.holding(draft, hashes)
    buckets.entries["due"][buckets.places(hashes)] = np.where(due == NEVER, _NO_CLOSE, _stored(due))
    buckets.save()


def strike_off(draft: Draft, fields: Packed) -> None:
    hashes, gone = hashes_of(fields), set(fields)
    buckets = _Buckets.holding(draft, hashes)
    buckets.entries = buckets.entries[~np.isin(buckets.entries["hash"], hashes)]
    buckets.save()
    names = [b"i:%d" % each for each in buckets.numbers]
    listed = draft.get(names)
    kept = [b"".join(name + b"\0" for name in each.split(b"\0")[:-1] if name not in gone) for each in listed]
    draft.put(names, listed, kept)


def call_everyone(draft: Draft, period: int) -> None:
    """Have the closes from a month on look at every open account."""
    buckets = _Buckets(draft, ALL_BUCKETS)
    due = buckets.entries["due"]
    due[(due != _NO_CLOSE) & (due > period - _EPOCH)] = max(period - _EPOCH, 0)
    buckets.save()


def make_roster(draft: Draft) -> None:
    """For a hash that has none. The next close looks at every account."""
    fields, buckets = Packed.of(draft.names(ACCOUNT_BYTES)), _Buckets(draft, ALL_BUCKETS)
    buckets.enrol(fields, hashes_of(fields))
    buckets.entries["due"] = 0
    buckets.save()


class _Buckets:
    def __init__(self, draft: Draft, numbers: Sequence[int]) -> None:
        self.draft, self.numbers = draft, numbers
        self.fields = [b"r:%d" % each for each in numbers]
        self.stored = draft.get(self.fields)
        self.entries = np.frombuffer(bytearray(b"".join(self.stored)), _ENTRY)

    @classmethod
    def holding(cls, draft: Draft, hashes: NDArray[np.uint64]) -> "_Buckets":
        return cls(draft, np.flatnonzero(np.bincount((hashes >> _SHIFT).astype(np.uint8))).tolist())

    def places(self, hashes: NDArray[np.uint64]) -> Ints:
        """As `np.searchsorted` gives them."""
        places, bits = np.empty(len(hashes), np.int64), max(len(self.entries).bit_length(), 1)
        _search(self.entries["hash"].copy(), hashes, np.uint64(64 - bits), np.zeros((1 << bits) + 1, np.int64), places)
        return places

    def missing(self, hashes: NDArray[np.uint64], places: Ints) -> Flags:
        if not len(self.entries):
            return np.ones(len(hashes), np.bool_)
        return self.entries["hash"].take(places, mode="clip") != hashes

    def enrol(self, fields: Packed, hashes: NDArray[np.uint64]) -> None:
        bucket = (hashes >> _SHIFT).astype(np.uint8)
        counts, ended = np.bincount(bucket), fields.take(np.argsort(bucket, kind="stable"), gap=1)
        names = [b"i:%d" % each for each in np.flatnonzero(counts).tolist()]
        arrivals = Packed(ended.buffer, ended.bounds[np.append(0, np.cumsum(counts[counts > 0]))])
        listed = self.draft.get(names)
        self.draft.put(names, listed, [old + new for old, new in zip(listed, arrivals, strict=True)])
        added = np.empty(len(hashes), _ENTRY)
        added["hash"], added["due"] = np.sort(hashes), _NO_CLOSE
        self.entries = np.insert(self.entries, self.places(added["hash"]), added)

    def save(self) -> None:
        starts = np.searchsorted(self.entries["hash"] >> _SHIFT, np.array([*self.numbers, 256], np.uint64))
        whole = self.entries.tobytes()
        values = [whole[start:end] for start, end in pairwise((starts * _ENTRY.itemsize).tolist())]
        if changed := [each for each in zip(self.fields, self.stored, values, strict=True) if each[1] != each[2]]:
            self.draft.put(*zip(*changed, strict=True))


def _stored(periods: Ints) -> Ints:
    return np.clip(periods - _EPOCH, 0, _NO_CLOSE - 2)


@in_place
def _search(known: NDArray[np.uint64], hashes: NDArray[np.uint64], shift: np.uint64, starts: Ints, out: Ints) -> None:
    """Hashes are spread evenly, so their first bits lead to within a few places."""
    for each in known:
        starts[np.int64(each >> shift) + 1] += 1
    for at in range(1, len(starts)):
        starts[at] += starts[at - 1]
    for row, wanted in enumerate(hashes):
        place = starts[wanted >> shift]
        while place < len(known) and known[place] < wanted:
            place += 1
        out[row] = place


@in_place
def _follow(due: Ints, account: Ints, period: Ints, latest: Ints, off_book: Flags) -> None:
    """An account's newest month settles that month, unless an earlier one is waiting. Anything else needs a look."""
    for row in range(len(account)):
        month = min(due[account[row]], period[row])
        if month == latest[row] and month > 0:
            month = _NO_CLOSE if off_book[row] else month + 1
        due[account[row]] = month
