"""Which partition owns an account: the one that Kafka's Java client chooses for its key."""

import numpy as np
from numpy.typing import NDArray

from processors.columns import Ints, Texts
from processors.events import Events
from processors.model import Model
from processors.portable import compiled
from state.book import borrower_ids

_MULTIPLIER = 0x5BD1E995
_WORD = 0xFFFFFFFF


def event_keys(events: Events, model: Model) -> Texts:
    return borrower_ids(events) if model.by_borrower else events.account_id


def owners(keys: Texts, partitions: int) -> Ints:
    joined = np.frombuffer("\0".join([*keys.tolist(), ""]).encode(), np.uint8)
    return (_murmur2(joined, np.flatnonzero(joined == 0)) & 0x7FFFFFFF) % partitions


@compiled
def _murmur2(joined: NDArray[np.uint8], ends: Ints) -> Ints:
    hashes, at = np.empty(len(ends), np.int64), 0
    for row, end in enumerate(ends):
        mixed = 0x9747B28C ^ (end - at)
        while at < end:
            width, word = min(4, end - at), 0
            for place in range(width):
                word |= int(joined[at + place]) << 8 * place
            if width == 4:
                word = word * _MULTIPLIER & _WORD
                mixed = (mixed * _MULTIPLIER ^ (word ^ word >> 24) * _MULTIPLIER) & _WORD
            else:
                mixed = (mixed ^ word) * _MULTIPLIER & _WORD
            at += width
        mixed = (mixed ^ mixed >> 13) * _MULTIPLIER & _WORD
        hashes[row] = mixed ^ mixed >> 15
        at = end + 1
    return hashes
