"""Whether two installations hold the same book, however each spreads it over partitions."""

from processors.totals.pages import CURRENT, FAMILIES, Page
from state.formats.fields import ACCOUNT_BYTES
from state.queries.view import View
from state.storage.digest import digest_of


def compare_books(one: View, other: View) -> tuple[int, list[str]]:
    """The number of accounts in the first, and what differs."""
    accounts = _accounts(one)
    same = {
        "accounts": accounts == _accounts(other),
        "totals": _totals(one) == _totals(other),
        "closed months": one.closed_periods() == other.closed_periods(),
        "packs and adjustments": one.model().model_dump() == other.model().model_dump(),
    }
    return accounts[0], [name for name, equal in same.items() if not equal]


def _accounts(view: View) -> tuple[int, int]:
    count = digest = 0
    for store in view.stores:
        for part in store.scan(ACCOUNT_BYTES):
            count, digest = count + len(part), digest + digest_of(part, part.values())
    return count, digest % 2**64


def _totals(view: View) -> dict[tuple[str, int], Page]:
    families = view.families(dict.fromkeys(FAMILIES.values(), CURRENT))
    return {(family.name, at): page for family, pages in families.items() for at, page in pages.items() if page}
