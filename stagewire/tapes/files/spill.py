"""Frames put by for later: in memory while they are few, and then in a temporary file."""

import io
import os
import tempfile
import weakref
from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from typing import IO, Generic, TypeVar

import polars as pl

from processors.errors import StagewireError

MEMORY_BYTES = 500_000_000
_ROWS_IN_A_PIECE = 1000
Key = TypeVar("Key", bound=Hashable)


class Spill(Generic[Key]):
    """Frames under keys, in the order in which they came. Once they are too many for memory, none stays there."""

    def __init__(self) -> None:
        self.rows: dict[Key, int] = {}
        self._parts: dict[Key, list[pl.DataFrame | tuple[int, int]]] = {}
        self._held = 0.0
        self._file: IO[bytes] | None = None

    def add(self, key: Key, frame: pl.DataFrame) -> None:
        if frame.height:
            self.rows[key] = self.rows.get(key, 0) + frame.height
            self._held += frame.estimated_size() + 16 * frame.height * frame.width
            if self._held >= MEMORY_BYTES and not self._file:
                for parts in self._parts.values():
                    parts[:] = [self._write(each) if isinstance(each, pl.DataFrame) else each for each in parts]
            self._parts.setdefault(key, []).append(frame if self._held < MEMORY_BYTES else self._write(frame))

    def parts(self, key: Key) -> Iterator[pl.DataFrame]:
        return self._read(self._parts.get(key, []))

    def _read(self, parts: Iterable[pl.DataFrame | tuple[int, int]]) -> Iterator[pl.DataFrame]:
        for part in parts:
            if isinstance(part, pl.DataFrame):
                yield part
            elif self._file:
                yield pl.read_ipc(os.pread(self._file.fileno(), *part))

    def pop(self, key: Key) -> Iterator[pl.DataFrame]:
        """The key is free for new frames at once, and each frame's memory as soon as it has been used."""
        self.rows.pop(key, None)
        parts = deque(self._parts.pop(key, []))
        return self._read(parts.popleft() for _ in range(len(parts)))

    def _write(self, frame: pl.DataFrame) -> tuple[int, int]:
        content = io.BytesIO()
        frame.write_ipc(content, compression="lz4")
        try:
            if not self._file:
                self._file = tempfile.TemporaryFile(prefix="stagewire-")  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            start = self._file.tell()
            self._file.write(content.getbuffer())
            self._file.flush()
        except OSError as error:
            raise StagewireError(
                f"cannot put rows by in {tempfile.gettempdir()}: {error.strerror}; set TMPDIR to a folder with room"
            ) from None
        return content.tell(), start


def batches(parts: Iterable[pl.DataFrame], rows: int) -> Iterator[pl.DataFrame]:
    """The same rows, so many at a time."""
    waiting: list[pl.DataFrame] = []
    count = 0
    for part in parts:
        waiting.append(part)
        count += part.height
        while count >= rows:
            whole = pl.concat(waiting, how="diagonal", rechunk=False)
            waiting, count = [whole[rows:]], count - rows
            yield _in_few_pieces(whole[:rows])
    if count:
        yield _in_few_pieces(pl.concat(waiting, how="diagonal", rechunk=False))


def _in_few_pieces(frame: pl.DataFrame) -> pl.DataFrame:
    """Joining them copies every cell, which pays only where they are small."""
    return frame.rechunk() if frame.height < _ROWS_IN_A_PIECE * frame.n_chunks() else frame
