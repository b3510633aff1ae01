"""The bytes of an account's state, format 1.

    state = format byte, then a row for each month, newest first
    row   = length, then a tag byte and a value for each column that differs from the row before (at first, from blank)
    value = for a number, the zigzag difference of its 64 bits; for a text, its length and its UTF-8

Lengths and differences are base-128 varints. A new month rewrites one row and copies the rest, and a column added in a
later release reads as blank in older states.

Here a month is a row of 64-bit words. A text's word is its place in the buffer: start << 28 | length.
"""

import numpy as np
from numpy.typing import NDArray

from processors.columns import Flags, Ints
from processors.portable import compiled

Bytes = NDArray[np.uint8]

FORMAT = 1
PERIOD = 0  # the first word of a row
START_SHIFT = 28
_LENGTH = (1 << START_SHIFT) - 1


@compiled
def _read_varint(buffer: Bytes, at: int) -> tuple[int, int]:
    value, shift = 0, 0
    while at < len(buffer) and shift < 64:
        byte = int(buffer[at])
        value |= (byte & 127) << shift
        at, shift = at + 1, shift + 7
        if byte < 128:
            return value, at
    raise ValueError("a number is cut short")


@compiled
def _write_varint(out: Bytes, at: int, value: int) -> int:
    while value & ~127:
        out[at] = value & 127 | 128
        value = value >> 7 & 0x01FF_FFFF_FFFF_FFFF
        at += 1
    out[at] = value
    return at + 1


@compiled
def copy_bytes(out: Bytes, at: int, source: Bytes, start: int, length: int) -> int:
    target, origin = out[at : at + length], source[start : start + length]
    for step in range(length):
        target[step] = origin[step]
    return at + length


@compiled
def _same_text(buffer: Bytes, one: int, other: int) -> bool:
    length = one & _LENGTH
    if length != other & _LENGTH:
        return False
    one, other = one >> START_SHIFT, other >> START_SHIFT
    step = 0
    while step < length and buffer[one + step] == buffer[other + step]:
        step += 1
    return step == length


@compiled
def _read_row(buffer: Bytes, at: int, limit: int, row: Ints, slots: Ints, is_text: Flags) -> int:
    """Turn the row before into the one at this place."""
    length, at = _read_varint(buffer, at)
    end = at + length
    while at < end <= limit:
        slot = slots[buffer[at]]
        if slot < 0:
            raise ValueError("it has a column from a later release")
        value, at = _read_varint(buffer, at + 1)
        if not is_text[slot]:
            row[slot] += (value >> 1 & 0x7FFF_FFFF_FFFF_FFFF) ^ -(value & 1)
        elif 0 <= value <= end - at:
            row[slot] = at << START_SHIFT | value
            at += value
        else:
            break
    if at != end or end > limit:
        raise ValueError("a month is cut short")
    return at


@compiled
def _write_row(out: Bytes, at: int, row: Ints, newer: Ints, buffer: Bytes, tags: Ints, is_text: Flags) -> int:
    end = at + 1
    for slot in range(len(row)):
        word = row[slot]
        if word == newer[slot]:
            continue
        if not is_text[slot]:
            out[end], difference = tags[slot], word - newer[slot]
            end = _write_varint(out, end + 1, difference << 1 ^ difference >> 63)
        elif not _same_text(buffer, word, newer[slot]):
            out[end] = tags[slot]
            end = _write_varint(out, end + 1, word & _LENGTH)
            end = copy_bytes(out, end, buffer, word >> START_SHIFT, word & _LENGTH)
    length = end - at - 1
    wider = _write_varint(out, end, length) - end - 1
    if wider:
        for place in range(end - 1, at, -1):
            out[place + wider] = out[place]
    return _write_varint(out, at, length) + length


@compiled
def unpack(buffer: Bytes, bounds: Ints, since: Ints, blank: Ints, slots: Ints, is_text: Flags) -> tuple[Ints, Ints]:
    """Each account's rows, from its latest back to the first before `since`, and how many each has."""
    counts = np.zeros(len(since), np.int64)
    rows, size, row = np.empty((len(since) + 1, len(blank)), np.int64), 0, blank.copy()
    for account in range(len(since)):
        at, end = bounds[account], bounds[account + 1]
        if at < end and buffer[at] != FORMAT:
            raise ValueError("its format is from a later release")
        at += 1
        for slot in range(len(row)):
            row[slot] = blank[slot]
        while at < end and (counts[account] == 0 or row[PERIOD] >= since[account]):
            at = _read_row(buffer, at, end, row, slots, is_text)
            if size == len(rows):
                rows = np.concatenate((rows, rows))
            for slot in range(len(row)):
                rows[size, slot] = row[slot]
            size += 1
            counts[account] += 1
    return rows[:size], counts


@compiled
def pack(
    buffer: Bytes,
    bounds: Ints,
    rows: Ints,
    counts: Ints,
    keep: int,
    blank: Ints,
    slots: Ints,
    tags: Ints,
    is_text: Flags,
) -> tuple[Bytes, Ints]:
    """Put new rows on top of the old states, in place of months from their period on. Keep at most `keep` rows."""
    out = np.empty(2 * len(buffer) + (len(rows) + len(counts)) * (11 * len(blank) + 16), np.uint8)
    ends, old = np.zeros(len(counts) + 1, np.int64), blank.copy()
    to = first = 0
    for account in range(len(counts)):
        if counts[account]:
            out[to] = FORMAT
            to, newer, written = to + 1, blank, min(counts[account], keep)
            for number in range(first, first + written):
                to, newer = _write_row(out, to, rows[number], newer, buffer, tags, is_text), rows[number]
            first += counts[account]

            at, end = bounds[account] + 1, bounds[account + 1]
            for slot in range(len(old)):
                old[slot] = blank[slot]
            while at < end and written < keep:
                at = _read_row(buffer, at, end, old, slots, is_text)
                if old[PERIOD] < newer[PERIOD]:
                    to, tail = _write_row(out, to, old, newer, buffer, tags, is_text), at
                    for _ in range(keep - written - 1):
                        if at < end:
                            length, at = _read_varint(buffer, at)
                            at = min(at + max(length, 0), end)
                    to = copy_bytes(out, to, buffer, tail, at - tail)
                    break
        ends[account + 1] = to
    return out[:to], ends


@compiled
def gather_texts(buffer: Bytes, words: Ints) -> Bytes:
    """The texts with a NUL between them, or just one where all are the same."""
    count, size = 1, 0
    for word in words:
        size += (word & _LENGTH) + 1
        if count == 1 and not _same_text(buffer, word, words[0]):
            count = len(words)
    out, to = np.zeros(size, np.uint8), 0
    for word in words[:count]:
        to = copy_bytes(out, to, buffer, word >> START_SHIFT, word & _LENGTH) + 1
    return out[: to - 1]
