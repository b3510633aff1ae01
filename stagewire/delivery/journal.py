"""What the poster needs of a journal."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Protocol

import polars as pl

from stagewire.delivery.batches import Portion, Position


@dataclass(frozen=True)
class Pace:
    once: bool = False
    """End when all that was there at the start has been read."""
    every_s: float = 5
    most_entries: int = 50_000


class Journal(Protocol):
    installation: str

    def portions(self, position: Position, closed_through: str, pace: Pace) -> Generator[Portion, None, None]:
        """All that follows, and the closes after that month. While nothing happens, portions are empty."""

    def end(self) -> Position: ...

    def between(self, start: Position, end: Position) -> Iterator[pl.DataFrame]:
        """The lines, a part at a time. The empty position is the journal's start."""

    def behind(self, position: Position) -> int:
        """About how many records follow."""
