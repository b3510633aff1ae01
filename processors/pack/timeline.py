"""All that a calculation depends on besides its events: packs by period, adjustments and the last close.

Every change is a function from one model to the next, so a command can try it before it goes into the log.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import Field

from processors.columnar.table import Flags, Ints, Rows, Texts, distinct, full, texts_of
from processors.domain.fields import Section
from processors.domain.periods import NEVER, format_period, parse_period
from processors.errors import OrderRefusedError
from processors.pack.adjustments import Adjustments, Assessment, Override, in_force
from processors.pack.pack import Pack

_OfAccount = TypeVar("_OfAccount", Override, Assessment)


class Limits(Section):
    history_months: Annotated[int, Field(ge=1, le=600)] = 13
    """How many calendar months of each account are kept, and so can be corrected."""
    max_gap_months: Annotated[int, Field(ge=1)] = 12
    """How far a period may lie past the account's last month and the last close."""

    def with_given(self, history_months: int | None, max_gap_months: int | None) -> "Limits":
        return Limits(
            history_months=history_months or self.history_months, max_gap_months=max_gap_months or self.max_gap_months
        )


class Model(Section):
    packs: dict[str, Pack]
    timeline: tuple[tuple[int, str], ...]
    """Each pack's first period and its hash, in order."""
    limits: Limits = Limits()
    closed_through: int = NEVER
    adjustments: Adjustments = Adjustments()

    @classmethod
    def of(cls, pack: Pack, limits: Limits | None = None) -> Self:
        name = pack.content_hash()
        return cls(packs={name: pack}, timeline=((NEVER, name),), limits=limits or Limits())

    @property
    def latest_pack(self) -> Pack:
        return self.packs[self.timeline[-1][1]]

    @property
    def currency(self) -> str:
        return self.latest_pack.currency

    @property
    def by_borrower(self) -> bool:
        return self.latest_pack.staging.borrower is not None

    @cached_property
    def overrides_by_account(self) -> dict[str, list[Override]]:
        return _by_account(self.adjustments.overrides)

    @cached_property
    def assessments_by_account(self) -> dict[str, list[Assessment]]:
        return _by_account(self.adjustments.assessments)

    def overridden_stages(self, accounts: Texts, periods: Ints) -> Ints:
        """0 where the model's stage stands."""
        stages, issued = np.zeros(len(accounts), np.int64), self.overrides_by_account
        for row in _rows_among(accounts, issued):
            if (override := in_force(issued[accounts[row]], int(periods[row]))) and override.stage != "model":
                stages[row] = override.stage
        return stages

    def assessment_of(self, account: str, period: int) -> Assessment | None:
        assessment = in_force(self.assessments_by_account.get(account, ()), period)
        return None if assessment and assessment.amount == "model" else assessment

    def are_assessed(self, accounts: Texts, periods: Ints) -> Flags:
        assessed = np.zeros(len(accounts), np.bool_)
        for row in _rows_among(accounts, self.assessments_by_account):
            assessed[row] = self.assessment_of(accounts[row], int(periods[row])) is not None
        return assessed

    def hashes_at(self, periods: Ints) -> Texts:
        starts, hashes = zip(*self.timeline, strict=True)
        if len(hashes) == 1:
            return full(len(periods), hashes[0])
        return texts_of(hashes).take(np.searchsorted(starts, periods, "right") - 1)

    def pack_at(self, period: int) -> Pack:
        return self.packs[self.hashes_at(np.array([period]))[0]]

    def by_pack(self, hashes: Texts) -> Iterator[tuple[Pack, Rows]]:
        """Each pack named, with the rows that name it."""
        names, position = distinct(hashes)
        for name in sorted(names):
            yield self.packs[name], slice(None) if len(names) == 1 else position == names.index(name)

    def activate(self, pack: Pack, starts: int | None = None, drops: bool = False) -> Self:
        """Apply a pack from a period on: by default, from the first open month.

        With `drops`, the caller has made sure that nothing uses the segments and grades that the pack leaves out.
        """
        name, current = pack.content_hash(), self.latest_pack
        if starts is None:
            starts = self.closed_through + 1 if self.closed_through != NEVER else NEVER
        if self.timeline[-1][1] == name and self.timeline[-1][0] <= starts:
            return self
        self._check_open(starts, f"pack {pack.name}")
        if pack.currency != current.currency:
            raise OrderRefusedError(
                f"pack {pack.name}: currency must stay {current.currency}, the default of every event"
            )
        if (pack.staging.borrower is None) != (current.staging.borrower is None):
            raise OrderRefusedError(
                f"pack {pack.name}: [staging.borrower] decides which partition holds an account, "
                "so only an installation's first pack can switch it on or off"
            )
        if not drops and (dropped := self.dropped_by(pack)):
            raise OrderRefusedError(f"pack {pack.name}: keep {'.'.join(dropped[0])}, since accounts may still use it")
        return self.assuming(pack, starts)

    def dropped_by(self, pack: Pack) -> list[tuple[str, str]]:
        """The segments and grades of the latest pack that another lacks, each behind the name of its table."""
        return [
            (table, name)
            for table in ("segments", "ratings")
            for name in sorted(set(getattr(self.latest_pack, table)) - set(getattr(pack, table)))
        ]

    def assuming(self, pack: Pack, starts: int) -> Self:
        """With a pack from a period on, closed or not: for calculations that post nothing."""
        name = pack.content_hash()
        timeline = (*(entry for entry in self.timeline if entry[0] < starts), (starts, name))
        return self._with(packs=self.packs | {name: pack}, timeline=timeline)

    def adjust(self, adjustments: Adjustments) -> Self:
        """Add overrides, assessments and overlays. Those already issued change nothing."""
        issued = {*self.adjustments.overrides, *self.adjustments.overlays, *self.adjustments.assessments}
        overrides = tuple(each for each in dict.fromkeys(adjustments.overrides) if each not in issued)
        overlays = tuple(each for each in dict.fromkeys(adjustments.overlays) if each not in issued)
        assessments = tuple(each for each in dict.fromkeys(adjustments.assessments) if each not in issued)
        for assessment in assessments:
            self._check_open(parse_period(assessment.starts), f"the assessment of {assessment.account_id}")
        for override in overrides:
            self._check_open(parse_period(override.starts), f"the override of {override.account_id}")
        for overlay in overlays:
            starts = parse_period(overlay.starts)
            self._check_open(starts, f"overlay {overlay.name}")
            if overlay.segment not in self.pack_at(starts).segments:
                raise OrderRefusedError(f"overlay {overlay.name}: segment {overlay.segment} is not in the pack")
        if not (overrides or overlays or assessments):
            return self
        merged = Adjustments(
            overrides=self.adjustments.overrides + overrides,
            overlays=self.adjustments.overlays + overlays,
            assessments=self.adjustments.assessments + assessments,
        )
        return self._with(adjustments=merged)

    def close(self, period: int) -> Self:
        return self._with(closed_through=period) if period > self.closed_through else self

    def _check_open(self, period: int, what: str) -> None:
        if self.closed_through != NEVER and period <= self.closed_through:
            raise OrderRefusedError(
                f"{what} cannot start in a closed month; the first open one is {format_period(self.closed_through + 1)}"
            )

    def _with(self, **changes: Any) -> Self:
        return type(self)(**{name: getattr(self, name) for name in type(self).model_fields} | changes)


def _by_account(adjustments: Iterable[_OfAccount]) -> dict[str, list[_OfAccount]]:
    issued = defaultdict(list)
    for each in adjustments:
        issued[each.account_id].append(each)
    return dict(issued)


def _rows_among(accounts: Texts, named: Collection[str]) -> list[int]:
    return [row for row, account in enumerate(accounts.tolist()) if account in named] if named else []
