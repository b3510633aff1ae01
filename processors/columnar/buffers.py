"""Bytes in compiled loops. Bounds are the caller's care, and are checked only under NUMBA_BOUNDSCHECK=1."""

from collections.abc import Iterator, Sequence
from io import BytesIO
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processors.columnar.jit import in_place, instruction

Bytes = NDArray[np.uint8]
Ints = NDArray[np.int64]

POWERS_OF_TEN = 10 ** np.arange(19)
SPREAD = -0x61C8_8646_80B5_83EB
"""2^64 over the golden ratio, for hash tables."""
_LOWEST_BITS, _HIGHEST_BITS = np.uint64(0x0101_0101_0101_0101), np.uint64(0x8080_8080_8080_8080)
_PIECES_AT_ONCE = 256
_TWO_DIGITS = np.frombuffer(b"".join(b"%02d" % each for each in range(100)), np.uint8)


@instruction
def copy_bytes(out: Bytes, at: int, source: Bytes, start: int, length: int) -> int:
    """Returns the place after them."""
    out[at : at + length] = source[start : start + length]
    return at + length


@instruction
def word_at(buffer: Bytes, at: int) -> Any:
    """The eight bytes from this place, as the processor reads a number."""
    return buffer[at : at + 8].view(np.int64)[0]


@in_place
def same_bytes(one: Bytes, at: int, other: Bytes, start: int, length: int) -> bool:
    if length < 8:
        while length and one[np.uint64(at + length - 1)] == other[np.uint64(start + length - 1)]:
            length -= 1
        return length == 0
    while length > 8 and word_at(one, at + length - 8) == word_at(other, start + length - 8):
        length -= 8
    return length <= 8 and word_at(one, at) == word_at(other, start)


@in_place
def put_digits(out: Bytes, at: int, value: int, least: int) -> int:
    """A number that is not negative, in at least so many digits."""
    count = least
    while count < len(POWERS_OF_TEN) and value >= POWERS_OF_TEN[count]:
        count += 1
    rest, hundred, place = np.uint64(value), np.uint64(100), at + count - 2
    while place >= at:
        copy_bytes(out, place, _TWO_DIGITS, 2 * int(np.int64(rest % hundred)), 2)
        rest, place = rest // hundred, place - 2
    if count & 1:
        out[np.uint64(at)] = np.uint64(48) + rest
    return at + count


class Packed(Sequence[bytes]):
    """Byte strings that lie in one buffer, and become objects only if they are asked for."""

    def __init__(self, buffer: Bytes, bounds: Ints) -> None:
        self.buffer, self.bounds = buffer[: bounds[-1]], bounds
        self.buffer.flags.writeable = False  # so that one compiled loop serves all

    @classmethod
    def of(cls, pieces: Sequence[bytes]) -> "Packed":
        return pieces if isinstance(pieces, Packed) else cls(*joined(pieces))

    @classmethod
    def trimmed(cls, room: Bytes, bounds: Ints) -> "Packed":
        """Gives back the memory behind the last piece. There must be no view of `room`."""
        room.resize(bounds[-1], refcheck=False)
        return cls(room, bounds)

    def take(self, kept: NDArray[np.bool_] | Ints, gap: int = 0) -> "Packed":
        """Some pieces, each with so many NULs after it."""
        starts, lengths = self.bounds[:-1][kept], np.diff(self.bounds)[kept]
        bounds = np.concatenate([[0], np.cumsum(lengths + gap)])
        out = np.zeros(bounds[-1], np.uint8) if gap else np.empty(bounds[-1], np.uint8)
        _gather(self.buffer, starts, lengths, out, gap)
        return Packed(out, bounds)

    def followed_by(self, rest: "Packed") -> "Packed":
        bounds = np.concatenate([self.bounds, rest.bounds[1:] + self.bounds[-1]])
        return Packed(np.concatenate([self.buffer, rest.buffer]), bounds)

    def places_in(self, others: "Packed") -> Ints:
        """Where each piece first stands among the others, or -1."""
        both = others.followed_by(self)
        position, first = number_texts(both.buffer, both.bounds[:-1], np.diff(both.bounds))
        places = first[position[len(others) :]]
        return np.where(places < len(others), places, -1)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __iter__(self) -> Iterator[bytes]:
        """A few are made at a time, so that they are used while they are in the processor's cache."""
        parts = (self.bounds[at : at + _PIECES_AT_ONCE + 1] for at in range(0, len(self), _PIECES_AT_ONCE))
        return chain.from_iterable(
            map(BytesIO(self.buffer[part[0] : part[-1]].data).read, (part[1:] - part[:-1]).tolist()) for part in parts
        )

    def __getitem__(self, at: Any) -> Any:
        at = range(len(self))[at]
        return self.buffer[self.bounds[at] : self.bounds[at + 1]].tobytes()


def joined(pieces: Sequence[bytes]) -> tuple[Bytes, Ints]:
    """The pieces as one buffer, and the bounds between them."""
    if isinstance(pieces, Packed):
        return pieces.buffer, pieces.bounds
    bounds = np.zeros(len(pieces) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, pieces), np.int64, len(pieces)), out=bounds[1:])
    return np.frombuffer(b"".join(pieces), np.uint8), bounds


def joined_texts(texts: Sequence[str], prefix: str = "") -> tuple[Bytes, Ints]:
    """As `joined`, for texts without a NUL, each behind the prefix."""
    separated = np.frombuffer((prefix + f"\0{prefix}".join(texts)).encode() if texts else b"", np.uint8)
    buffer, bounds = np.empty(len(separated), np.uint8), np.zeros(len(texts) + 1, np.int64)
    buffer = buffer[: _split_at_nul(separated, buffer, bounds)]
    buffer.flags.writeable = False
    return buffer, bounds


def texts_at(buffer: Bytes, starts: Ints, lengths: Ints) -> NDArray[np.object_]:
    """A column of the UTF-8 texts at these places, none with a NUL. Equal texts are one object."""
    found, position = distinct_at(buffer, starts, lengths)
    if len(found) == 1:
        column = np.empty(len(position), object)
        column.fill(found[0])
        return column
    names = np.fromiter(found, object, len(found))
    return names if len(found) == len(position) else names.take(position)


def distinct_at(buffer: Bytes, starts: Ints, lengths: Ints) -> tuple[list[str], Ints]:
    """The distinct texts of `texts_at` in order of appearance, and each row's position among them."""
    position, first = number_texts(buffer, starts, lengths)
    starts, lengths = starts[first], lengths[first]
    out = np.zeros(lengths.sum() + len(first), np.uint8)
    _gather(buffer, starts, lengths, out, 1)
    return str(out.data, "utf-8").split("\0")[:-1], position


def number_texts(buffer: Bytes, starts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """Each row's position among the distinct texts, and the row in which each of those first comes."""
    position, first = np.empty((2, len(starts)), np.int64)
    return position, first[: _number(buffer, starts, lengths, hash_table(len(starts)), position, first)]


def hash_table(rows: int) -> NDArray[np.int32]:
    """Empty slots, at least twice as many as the rows and a power of two."""
    return np.full(2 << rows.bit_length(), -1, np.int32)


@in_place
def hash_of(buffer: Bytes, start: int, length: int) -> int:
    """32 bits, for a hash table in this process."""
    mixed = length
    for at in range(start, start + length - 8, 8):
        mixed = (mixed ^ mixed >> 32 ^ word_at(buffer, at)) * SPREAD
    if length >= 8:
        mixed ^= word_at(buffer, start + length - 8)
    for at in range(start, start + length if length < 8 else start):
        mixed = mixed << 8 | buffer[at]
    return (mixed ^ mixed >> 32) * SPREAD >> 32


@in_place
def _split_at_nul(separated: Bytes, out: Bytes, bounds: Ints) -> int:
    size = start = 0
    for piece in range(1, len(bounds)):
        end = start
        while end + 8 <= len(separated) and not _has_nul(word_at(separated, end)):
            end += 8
        while end < len(separated) and separated[np.uint64(end)]:
            end += 1
        bounds[piece] = size = copy_bytes(out, size, separated, start, end - start)
        start = min(end + 1, len(separated))
    return size


@in_place
def _has_nul(word: int) -> bool:
    """Only from a byte of 0 does taking 1 set a highest bit that was not set."""
    return bool((np.uint64(word) - _LOWEST_BITS) & ~np.uint64(word) & _HIGHEST_BITS)


@in_place
def _gather(buffer: Bytes, starts: Ints, lengths: Ints, out: Bytes, gap: int) -> None:
    """With so many bytes left out after each."""
    at = 0
    for row in range(len(starts)):
        at = copy_bytes(out, at, buffer, starts[row], lengths[row]) + gap


@in_place
def _number(buffer: Bytes, starts: Ints, lengths: Ints, slots: NDArray[np.int32], position: Ints, first: Ints) -> int:
    count = 0
    for row in range(len(starts)):
        start, length = starts[row], lengths[row]
        alike = row > 0 and length == lengths[row - 1]
        if alike and (start == starts[row - 1] or same_bytes(buffer, starts[row - 1], buffer, start, length)):
            position[row] = position[row - 1]
            continue
        slot = hash_of(buffer, start, length) & len(slots) - 1
        while slots[slot] >= 0:
            other = first[slots[slot]]
            if lengths[other] == length and same_bytes(buffer, starts[other], buffer, start, length):
                break
            slot = slot + 1 & len(slots) - 1
        found = int(slots[slot])
        if found < 0:
            found, slots[slot], first[count] = count, count, row
            count += 1
        position[row] = found
    return count
