"""Reading the whole book, across partitions, while workers may be writing to it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np

from processors.domain.months import Months, States
from processors.domain.output_schema import PeriodClosed
from processors.domain.periods import NEVER
from processors.errors import StagewireError
from processors.pack.timeline import Model
from processors.totals.pages import CURRENT, POSITIONS, Family, K, Page, PositionKey, add_page, sum_of
from state.formats.fields import ACCOUNT, ACCOUNT_BYTES, HEAD, Head, decode_page, page_field, period_field
from state.formats.months import LATEST, decode_states
from state.storage.documents import Documents
from state.storage.store import Draft, RedisStore, StaleStampError, Store

if TYPE_CHECKING:
    import redis

T = TypeVar("T")
_ATTEMPTS = 50
_TOO_FAST = "the book changes too fast to be read at one instant; try again"


class View:
    """Each partition is read at one instant. While events flow, partitions may stand at different points."""

    def __init__(self, stores: Sequence[Store]) -> None:
        self.stores = stores

    @classmethod
    def of(cls, client: "redis.Redis", prefix: str) -> Self:
        partitions = read_partition(RedisStore(client, prefix, 0), lambda documents: documents.head.partitions)
        return cls([RedisStore(client, prefix, partition) for partition in range(partitions)])

    def model(self) -> Model:
        return read_partition(self.stores[0], lambda documents: documents.model)

    def pages(self, family: Family[K], first: int = CURRENT + 1, last: int = 10**6) -> dict[int, Page[K]]:
        """A family's totals by period, summed over the partitions."""
        return self.families({family: first}, last)[family]

    def families(self, since: Mapping[Family, int], last: int = 10**6) -> dict[Family, dict[int, Page]]:
        """Several families, each from its own first period, that agree with each other while workers write."""
        totals: dict[Family, dict[int, Page]] = {family: {} for family in since}
        for store in self.stores:
            for (family, period), stored in _stored_pages(store, since, last).items():
                add_page(totals[family].setdefault(period, {}), decode_page(family, stored))
        return {family: dict(sorted(pages.items())) for family, pages in totals.items()}

    def positions(self, period: int | None = None) -> Page[PositionKey]:
        """The book at a month end, or by default as it stands."""
        pages = self.pages(POSITIONS, CURRENT, CURRENT) if period is None else self.pages(POSITIONS, last=period)
        return sum_of(pages.values())

    def closed_periods(self) -> list[PeriodClosed]:
        def read(documents: Documents) -> Sequence[bytes]:
            return documents.draft.get([period_field(period) for period in documents.head.finished])

        return [PeriodClosed.model_validate_json(stored) for stored in read_partition(self.stores[0], read)]

    def history(self, account_id: str) -> Months:
        """The months kept of one account, newest first; none for an account that is not known."""
        fields = [(ACCOUNT + account_id).encode(errors="replace")]
        stored = next((value for store in self.stores if (value := store.read(fields)[1][0])), b"")
        months = decode_states(np.array([account_id], object), [stored]).months
        return months.take(months.period != NEVER)

    def accounts(self, since: int = LATEST) -> Iterator[States]:
        """Every account, a part at a time: its months back to one before `since`; by default the latest alone."""
        for store in self.stores:
            for part in store.scan(ACCOUNT_BYTES):
                ids = np.array([field[len(ACCOUNT) :].decode() for field in part], object)
                yield decode_states(ids, list(part.values()), np.full(len(ids), since))


def read_partition(store: Store, read: Callable[[Documents], T]) -> T:
    """Read against one stamp, starting again if a worker commits meanwhile."""
    for _ in range(_ATTEMPTS):
        try:
            return read(Documents(Draft(store, store.stamp())))
        except StaleStampError:
            continue
    raise StagewireError(_TOO_FAST)


def _stored_pages(store: Store, since: Mapping[Family, int], last: int) -> dict[tuple[Family, int], bytes]:
    """In one read with their directory. Only a commit that lists other pages makes it start again."""
    names: list[tuple[Family, int]] = []
    for _attempt in range(_ATTEMPTS):
        _, (head, *stored) = store.read([HEAD, *(page_field(each.name, at) for each, at in names)])
        directory = Head.model_validate_json(head).pages if head else {}
        listed = [(each, at) for each in since for at in directory.get(each.name, []) if since[each] <= at <= last]
        if listed == names:
            return dict(zip(names, stored, strict=True))
        names = listed
    raise StagewireError(_TOO_FAST)
