"""The journal of a state folder: a file for each run.

A position has the run and the lines read of it, and a digest of the files so far. The digest tells this folder from
one that shares only its beginning, such as a backup on which other tapes were run.
"""

import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl
from xxhash import xxh32

from processors.errors import StagewireError
from stagewire.delivery.batches import NO_LINES, Portion, Position
from stagewire.delivery.journal import Pace
from stagewire.delivery.runs import Runs
from stream.codecs.published import with_later_fields

_PART_LINES = 200_000


class FolderJournal:
    def __init__(self, state: Path) -> None:
        self._runs = Runs.of(state)
        self.installation = self._runs.installation
        self._digests = [0]

    def portions(self, position: Position, closed_through: str, pace: Pace) -> Generator[Portion, None, None]:
        while True:
            self._look_again()
            end = self.end()
            parts: list[pl.DataFrame] = []  # the last is held back, since it carries the closes
            for lines, reached in self._parts(position, end, pace.most_entries):
                if parts and len(lines):
                    yield Portion(parts.pop(), position, is_all=False)
                parts += [lines] if len(lines) else []
                position = reached
            closes = [each.period for each in self._runs.closed if each.period > closed_through]
            yield Portion(parts[0] if parts else NO_LINES, end, closes)
            if pace.once:
                return
            position, closed_through = end, max([closed_through, *closes])
            time.sleep(pace.every_s)

    def end(self) -> Position:
        run = len(self._runs.journals)
        return self._position(run, self._length(run) if run else 0)

    def between(self, start: Position, end: Position) -> Iterator[pl.DataFrame]:
        self._look_again()
        return (lines for lines, _ in self._parts(start, end, _PART_LINES))

    def behind(self, position: Position) -> int:
        runs = range(max(position.get("run", 1), 1), len(self._runs.journals) + 1)
        return max(sum(map(self._length, runs)) - position.get("lines", 0), 0)

    def _look_again(self) -> None:
        if (runs := self._runs.latest()) is not self._runs:
            self._runs, self._digests = runs, [0]

    def _parts(self, start: Position, end: Position, most_entries: int) -> Iterator[tuple[pl.DataFrame, Position]]:
        """Whole entries of one run at a time, with the position behind them."""
        for each in (start, end):
            self._check(each)
        first, last = start.get("run", 0), end.get("run", 0)
        for run in range(max(first, 1), last + 1):
            at, stop = start["lines"] if run == first else 0, end["lines"] if run == last else self._length(run)
            while at < stop:
                lines = self._whole_entries(run, at, stop, most_entries)
                at += len(lines)
                yield lines, self._position(run, at)

    def _whole_entries(self, run: int, start: int, stop: int, most: int) -> pl.DataFrame:
        size = 4 * most
        while True:
            with self._journal(run) as path:
                lines = with_later_fields(
                    pl.scan_parquet(path, glob=False).slice(start, min(size, stop - start))
                ).collect()
            entry = lines["entry_id"].rle_id()
            whole = entry[-1] + (start + len(lines) == stop)
            if whole:
                return lines.filter(entry < min(whole, most))
            size *= 4

    def _check(self, position: Position) -> None:
        run = position.get("run", 0)
        if run and (run > len(self._runs.journals) or position != self._position(run, position["lines"])):
            raise StagewireError(
                f"the ledger holds a journal that {self._runs.state} does not: that of another folder, or of a later "
                "state of this one; name the folder that was posted, or post to a new ledger"
            )

    def _position(self, run: int, lines: int) -> Position:
        while len(self._digests) <= run:
            digest = xxh32(seed=self._digests[-1])
            with self._journal(len(self._digests)) as path, path.open("rb") as file:
                while block := file.read(1 << 20):
                    digest.update(block)
            self._digests.append(digest.intdigest())
        return {"run": run, "lines": lines, "digest": self._digests[run]}

    def _length(self, run: int) -> int:
        with self._journal(run) as path:
            return int(pl.scan_parquet(path, glob=False).select(pl.len()).collect().item())

    @contextmanager
    def _journal(self, run: int) -> Iterator[Path]:
        path = self._runs.journals[run - 1]
        try:
            yield path
        except (OSError, pl.exceptions.PolarsError) as error:
            raise StagewireError(
                f"{path}, the journal of a run, is missing or damaged; put back a copy of it"
            ) from error
