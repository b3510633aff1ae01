"""What a page needs before its figures: whether the book has changed, and the choices for its filters."""

from xxhash import xxh3_64_hexdigest

from processors.model import Model
from processors.periods import NEVER, format_period
from processors.records import Month, Record
from processors.totals import FLOWS, POSITIONS
from stagewire.reports.selection import cells
from stagewire.web.source import OpenBook
from state.view import read_partition


class Status(Record):
    version: str
    """Changes whenever the book does."""
    simulated: bool
    """True in the demo."""
    first_period: Month | None
    last_period: Month | None
    closed_through: Month | None
    currencies: list[str]
    """Those on the book, with the pack's first if it is among them."""
    segments: list[str]


def read_status(book: OpenBook, simulated: bool) -> Status:
    stamps, model = [store.stamp() for store in book.stores], book.model()
    listed = (read_partition(store, lambda each: each.head.pages if each.installed else {}) for store in book.stores)
    periods = sorted({period for pages in listed for period in pages.get(FLOWS.name, [])})
    currencies = {cell["currency"] for cell in cells(POSITIONS, book.positions())}
    return Status(
        version=xxh3_64_hexdigest(repr(stamps).encode()),
        simulated=simulated,
        first_period=format_period(periods[0]) if periods else None,
        last_period=format_period(periods[-1]) if periods else None,
        closed_through=None if model.closed_through == NEVER else format_period(model.closed_through),
        currencies=sorted(currencies, key=lambda code: (code != model.currency, code)) or [model.currency],
        segments=segments_of(model),
    )


def segments_of(model: Model) -> list[str]:
    """A later pack keeps every segment of an earlier one."""
    return sorted(model.latest_pack.segments)
