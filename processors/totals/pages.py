"""Running totals: sums of movements, from which every report is made without reading an account.

A page holds one family's cells for one period. A cell has a key of the family's type, and holds
named sums. Sums are exact at any size, and pages add up across batches and partitions in any order.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from processors.columnar.grouping import group_rows, sum_groups
from processors.columnar.table import Table, distinct, is_constant
from processors.domain.events import is_early
from processors.domain.months import Months, gross_carrying_amount
from processors.domain.movements import FLOW_SUMS, Flows
from processors.ledger.movements import is_migration
from processors.valuation.default_history import loss_variance

K = TypeVar("K", bound=tuple[Any, ...])
Sums = dict[str, int]
Page = dict[K, Sums]
Pages = dict[tuple[str, int], Page[Any]]

CURRENT = 0
"""In place of a period: the sum over all periods. Only `POSITIONS` has this page."""


@dataclass(frozen=True)
class Family(Generic[K]):
    """Stored pages hold a key's fields by position, so those never change. A sum may be added, and so may a
    last field whose default is the empty text.
    """

    name: str
    key: type[K]
    sums: tuple[str, ...]

    @property
    def dimensions(self) -> tuple[str, ...]:
        return tuple(self.key.__annotations__)

    def cells(self, page: Page[K]) -> Iterator[tuple[K, Sums]]:
        """In order, each with all of the family's sums."""
        nothing = dict.fromkeys(self.sums, 0)
        return ((key, nothing | sums) for key, sums in sorted(page.items()))

    def table(self, pages: Mapping[int, Page[K]]) -> Table:
        """Pages by period as one table, with the period in `booking_period`. Sums are Python integers."""
        cells = [(period, key, sums) for period, page in sorted(pages.items()) for key, sums in sorted(page.items())]
        columns: dict[str, list[Any]] = {"booking_period": [period for period, _, _ in cells]}
        columns |= {name: [key[at] for _, key, _ in cells] for at, name in enumerate(self.dimensions)}
        columns |= {name: [sums.get(name, 0) for _, _, sums in cells] for name in self.sums}
        return {name: np.array(values, object) for name, values in columns.items()}


class FlowKey(NamedTuple):
    """The two places between which allowances moved, as in `Change`. `reasons` is kept for migrations only."""

    kind: str
    currency: str
    segment_from: str
    segment: str
    stage_from: int
    stage_to: int
    poci_from: bool
    poci: bool
    pack_from: str
    pack_hash: str
    opening: bool
    reasons: int
    entity: str = ""
    cost_centre: str = ""
    entity_from: str = ""
    cost_centre_from: str = ""

    @property
    def is_overlay(self) -> bool:
        return self.kind == "overlay"

    @property
    def origin(self) -> "SegmentKey":
        return SegmentKey(self.currency, self.segment_from, self.entity_from, self.cost_centre_from)

    @property
    def destination(self) -> "SegmentKey":
        return SegmentKey(self.currency, self.segment, self.entity, self.cost_centre)


class PositionKey(NamedTuple):
    currency: str
    segment: str
    stage: int
    poci: bool
    overlay: bool
    entity: str = ""
    cost_centre: str = ""


class SegmentKey(NamedTuple):
    currency: str
    segment: str
    entity: str = ""
    cost_centre: str = ""


class WindowKey(NamedTuple):
    currency: str
    segment: str
    lag: int
    entity: str = ""
    cost_centre: str = ""


class PoolKey(NamedTuple):
    currency: str
    segment: str
    vintage: int
    entity: str = ""
    cost_centre: str = ""


class TransferKey(NamedTuple):
    currency: str
    segment: str
    stage_from: int
    stage_to: int
    until: int
    entity: str = ""
    cost_centre: str = ""


class DoubtKey(NamedTuple):
    currency: str
    doubts: int


PLACE = SegmentKey._fields
"""What every family is kept by, and reports filter on."""

_HELD = ("gross", "ecl", "undrawn", "override", "el", "variance")

FLOWS = Family("flows", FlowKey, FLOW_SUMS)
"""By booking period, each account's net movement from one month end to the next."""

POSITIONS = Family("positions", PositionKey, ("accounts", *_HELD))
"""What each booking period added to the book. The book at a month end is the sum up to it."""

REPORTS = Family("reports", SegmentKey, ("reported", "opened", "early"))
"""`early` counts the reports that are snapshots from before their month's last day."""
"""By the period reported: accounts on the book with an event for it, and the net number that came onto the book."""

WINDOWS = Family("windows", WindowKey, ("loss", "defaults", "stake_open", "stake_default", "unwinding"))
"""What a booking period added to the window that opened `lag` month ends before its own. `unwinding` is that of the
window's old defaults, and the other sums are of its new ones."""

POOLS = Family(
    "pools",
    PoolKey,
    (
        *("accounts", "first_loss", "el", "write_off", "recovery", "unwinding"),
        *("collateral", "unsecured", "guarantee", "cure"),
    ),
)
"""What each booking period added to the static pools. `vintage` is the first month of a first default's quarter."""

TRANSFERS = Family("transfers", TransferKey, ("gross", "commitment"))
"""What each booking period added to the accounts that stand in another stage than at an earlier month end. For those
that stood in `stage_from` at a given month end, sum the cells whose `until` is that month or later."""

DOUBTS = Family("doubts", DoubtKey, ("accounts", "at_stake"))
"""By the period reported: the accounts whose data is in doubt, by the bits of `reasons.Doubt` that stand."""

FAMILIES: dict[str, Family[Any]] = {
    family.name: family for family in (FLOWS, POSITIONS, REPORTS, WINDOWS, POOLS, TRANSFERS, DOUBTS)
}


def flows_of(pages: Mapping[int, Page[FlowKey]]) -> Flows:
    return Flows(**FLOWS.table(pages))


def movement_totals(movements: Flows) -> Pages:
    reasons = movements.reasons * is_migration(movements)
    pages = sum_pages(FLOWS, movements.table() | {"reasons": reasons}, "booking_period")
    for (_, period), page in list(pages.items()):
        change = pages[POSITIONS.name, period] = _positions(page)
        add_page(pages.setdefault((POSITIONS.name, CURRENT), {}), change)
    return pages


def position_totals(latest: Months) -> Page[PositionKey]:
    """What these accounts hold."""
    held = latest.take(latest.stage > 0)
    ones = np.ones(len(held), np.int64)
    keys = {name: getattr(held, name) for name in (*PLACE, "stage")} | {"poci": held.is_poci}
    sums = {"accounts": ones, "gross": gross_carrying_amount(held), "ecl": held.ecl, "undrawn": held.ecl_undrawn}
    sums |= {"override": held.override_effect, "el": held.el}
    table: Table = {**keys, **sums, "variance": loss_variance(held), "overlay": ones == 0, "at": ones * CURRENT}
    return sum_pages(POSITIONS, table, "at").get((POSITIONS.name, CURRENT), {})


def report_totals(added: Months, displaced: Months, sealed: int) -> Pages:
    """Months up to `sealed` stay as they closed: an account that joins or leaves in one counts in the next."""
    pages: Pages = {}
    for months, sign in ((added, 1), (displaced, -1)):
        reported = sign * ((months.stage > 0) & ~months.carried & (months.period > sealed))
        sums = {"reported": reported, "opened": sign * months.opened, "early": reported * is_early(months)}
        keys = {name: getattr(months, name) for name in REPORTS.dimensions}
        keys["period"] = np.maximum(months.period, sealed + 1)
        add_pages(pages, sum_pages(REPORTS, keys | sums, "period"))
        if not months.is_blank("doubts") and len(rows := np.flatnonzero(months.doubts * (months.period > sealed))):
            doubted = {name: getattr(months, name)[rows] for name in ("period", *DOUBTS.dimensions)}
            doubted |= {"accounts": np.full(len(rows), sign), "at_stake": sign * months.doubt_stake[rows]}
            add_pages(pages, sum_pages(DOUBTS, doubted, "period"))
    return pages


def sum_pages(family: Family, table: Table, period: str) -> Pages:
    """Sum a table's rows into pages, by the column that holds their period."""
    keys = [table[name] for name in (period, *family.dimensions)]
    # By value, since equal texts that are other objects would multiply the groups with each key.
    varying = [each for each in keys if not is_constant(each)] or keys[:1]
    group, first = group_rows([distinct(each)[1] if each.dtype == object else each for each in varying])
    names = [name for name in family.sums if np.count_nonzero(table[name])]
    sums = zip(*(sum_groups(table[name], group, len(first)) for name in names), strict=True)
    pages: Pages = defaultdict(dict)
    for key, cell in zip(zip(*(each[first].tolist() for each in keys), strict=True), sums, strict=bool(names)):
        add_page(pages[family.name, key[0]], {family.key(*key[1:]): dict(zip(names, cell, strict=True))})
    return {name: page for name, page in pages.items() if page}


def add_page(page: Page[K], other: Page[K], sign: int = 1) -> None:
    """Add in place. Zeros are dropped, so that equal totals are equal pages however they were reached."""
    for key, sums in other.items():
        cell = page.setdefault(key, {})
        for name, value in sums.items():
            if total := cell.pop(name, 0) + sign * value:
                cell[name] = total
        if not cell:
            del page[key]


def add_pages(pages: Pages, others: Pages) -> None:
    for name, page in others.items():
        add_page(pages.setdefault(name, {}), page)


def sum_of(pages: Iterable[Page[K]]) -> Page[K]:
    total: Page[K] = {}
    for page in pages:
        add_page(total, page)
    return total


def _positions(flows: Page[FlowKey]) -> Page[PositionKey]:
    page: Page[PositionKey] = {}
    for flow, sums in flows.items():
        ends = [(1, "close", flow.destination, flow.stage_to, flow.poci)]
        if not flow.opening:
            ends.append((-1, "open", flow.origin, flow.stage_from, flow.poci_from))
        for sign, end, (currency, segment, *unit), stage, poci in ends:
            held = {name: sign * sums.get(f"{name}_{end}", 0) for name in _HELD}
            held["accounts"] = 0 if flow.is_overlay else sign * sums.get("count", 0)
            if stage:
                add_page(page, {PositionKey(currency, segment, stage, poci, flow.is_overlay, *unit): held})
    return page
