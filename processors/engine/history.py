"""The months of a batch's accounts while it is calculated."""

import numpy as np

from processors.columnar.table import Ints
from processors.domain.events import Events
from processors.domain.months import Months, States
from processors.domain.periods import NEVER
from processors.engine.advance import advance
from processors.pack.timeline import Model

NO_ROW = 0
"""A blank month that stands before every account's first."""


class History:
    """Each account is a chain of rows from its latest month back. A row once added keeps its stage and amounts."""

    def __init__(self, states: States, room: int) -> None:
        loaded = len(states.months)
        self.loaded = self.size = loaded + 1
        self.months = states.months.placed(1, self.size + room)
        self.previous = np.zeros(len(self.months), np.int64)
        self.previous[1 : self.size] = np.arange(2, self.size + 1)
        ends = np.cumsum(states.counts)
        self.previous[ends] = NO_ROW
        self.latest = np.where(states.counts > 0, ends - states.counts + 1, NO_ROW)
        self.counts = states.counts

    def as_of(self, accounts: Ints, periods: Ints) -> Ints:
        """Each account's last row up to a period."""
        return self.back_to(self.latest[accounts], periods)

    def back_to(self, rows: Ints, periods: Ints) -> Ints:
        """The last row up to a period, in the chain that ends in each of these rows."""
        rows = np.broadcast_arrays(rows, periods)[0]
        while (later := self.months.period[rows] > periods).any():
            rows = np.where(later, self.previous[rows], rows)
        return rows

    def revise(self, accounts: Ints, inputs: Events, model: Model) -> None:
        """Give each account one month, in place of any of that period, and calculate it and all later ones."""
        rows, displaced = self._unwound(accounts, inputs.period)
        self.latest[accounts] = self._replayed(self._calculated(rows, inputs, model), displaced, inputs.period, model)

    def remove(self, accounts: Ints, period: int, model: Model) -> None:
        """Take a month away from each account, and calculate the later ones without it."""
        periods = np.full(len(accounts), period)
        rows, displaced = self._unwound(accounts, periods)
        # New rows replace the stored ones from their own period on, so the month before must be among them.
        rows = self.add(self.months.take(rows), self.previous[rows])
        self.latest[accounts] = self._replayed(rows, displaced, periods, model)

    def add(self, months: Months, previous: Ints) -> Ints:
        start, end = self.size, self.size + len(previous)
        if end > len(self.previous):
            larger = self.months.take(slice(0, start)).placed(0, end + end // 4)
            self.months, self.previous = larger, np.resize(self.previous, len(larger))
        self.months.put(slice(start, end), months)
        self.previous[start:end] = previous
        self.size = end
        return np.arange(start, end)

    def changes(self) -> tuple[States, Months]:
        """The months that stand in place of what was loaded, and the loaded months that they displaced."""
        counts, standing = np.zeros(len(self.latest), np.int64), self.latest.copy()
        accounts, layers = np.flatnonzero(self.latest >= self.loaded), []
        while len(accounts):
            layers.append((accounts, standing[accounts]))
            counts[accounts] += 1
            standing[accounts] = self.previous[standing[accounts]]
            accounts = accounts[standing[accounts] >= self.loaded]
        order, starts = np.empty(counts.sum(), np.int64), np.cumsum(counts) - counts
        for depth, (accounts, rows) in enumerate(layers):
            order[starts[accounts] + depth] = rows
        first_standing = np.repeat(np.where(standing == NO_ROW, self.loaded, standing), self.counts)
        displaced = np.flatnonzero(np.arange(1, self.loaded) < first_standing) + 1
        return States(self.months.view(order), counts), self.months.take(displaced)

    def _unwound(self, accounts: Ints, periods: Ints) -> tuple[Ints, list[Ints]]:
        """Each account's last row before a period, and the rows from there on, newest first."""
        rows, displaced = self.latest[accounts], []
        while (in_the_way := self.months.period[rows] >= periods).any():
            displaced.append(np.where(in_the_way, rows, NO_ROW))
            rows = np.where(in_the_way, self.previous[rows], rows)
        return rows, displaced

    def _replayed(self, rows: Ints, displaced: list[Ints], after: Ints, model: Model) -> Ints:
        rows = rows.copy()
        for old in reversed(displaced):
            later = (self.months.period[old] > after) & ~(
                self.months.carried[old] & (self.months.period[rows] == NEVER)
            )
            if later.any():
                rows[later] = self._calculated(rows[later], self.months.take(old[later]), model)
        return rows

    def _calculated(self, before: Ints, inputs: Events, model: Model) -> Ints:
        return self.add(advance(self.months.take(before), inputs, model), before)
