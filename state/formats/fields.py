"""The fields of a partition's hash, format 1.

stamp              format, next offset and digest
head               the directory of all else, and the progress of closes
model              packs, adjustments and the last close
mapping            the topic's mapping, if it has one
a:ACCOUNT          an account's months; see packing.py
b:BORROWER         a borrower's accounts, when staging by borrower
c:PERIOD:ACCOUNT   the revisions given to a month's updates from Debezium
t:FAMILY:PERIOD    a page of running totals
s:PERIOD           on partition 0, the totals gathered so far for a close
p:PERIOD           on partition 0, a closed month's record
r:BUCKET, i:BUCKET which accounts each close must look at; see storage/roster.py
rejects            rejected rows of open months
e:PERIOD           on partition 0, a month's control totals
audit              on partition 0, every order, with who gave it, when and why
watch              on partition 0, segments' recent SICR rates and the bands that they are out of
"""

import json
from collections.abc import Sequence

from pydantic import BaseModel

from processors.columnar.buffers import Packed, joined_texts
from processors.domain.periods import NEVER
from processors.totals.month_end import HeldOverlay
from processors.totals.pages import Family, K, Page

HEAD = b"head"
MODEL = b"model"
MAPPING = b"mapping"
ACCOUNT = "a:"
ACCOUNT_BYTES = ACCOUNT.encode()
BORROWER = "b:"
CHANGES = "c:"


class Head(BaseModel):
    installation: str
    partitions: int
    model: str = ""
    """The hash of the model's field, which is large and seldom changes."""
    mapping: str = ""
    """The hash of the mapping's field, or empty."""
    pages: dict[str, list[int]] = {}
    closing: list[int] = []
    """Closes that this partition has read, and that still wait for markers."""
    markers: dict[int, int] = {}
    """The last close that each partition has passed."""
    sealed: int = NEVER
    """The last close that every partition has passed, so that no event for it is still on its way."""
    finished: list[int] = []
    """On partition 0: the closes whose record is out."""
    overlays: list[HeldOverlay] = []
    roster: bool = False
    """Whether the roster lists every account. If not, the next close makes it."""
    firm: int = NEVER
    """The last close that was checked first. No event is booked in it afterwards, even one that was sent before."""
    held: list[int] = []
    """Months that `run` would have closed, but for an obstacle."""
    netted: int = 0
    """How many more movements have been published than the totals count."""
    transfers_after: int | None = None
    """The last month that was booked without totals of stage transfers."""
    split_from: int = 0
    """The partition count before the state was first divided. Earlier months' totals stayed with the first heir of each
    of those partitions, so they agree with the accounts only over all of its heirs."""


def keyed_fields(prefix: str, names: Sequence[str]) -> Packed:
    return Packed(*joined_texts(names, prefix))


def page_field(family: str, period: int) -> bytes:
    return f"t:{family}:{period}".encode()


def changes_field(period: int, account_id: str) -> bytes:
    return f"{CHANGES}{period}:{account_id}".encode()


def gathered_field(period: int) -> bytes:
    return b"s:%d" % period


def period_field(period: int) -> bytes:
    return b"p:%d" % period


def encode_document(document: BaseModel) -> bytes:
    """Without defaults and in a fixed order, so that a release with more fields writes the same bytes."""
    return _encode(document.model_dump(mode="json", exclude_defaults=True))


def encode_page(page: Page) -> bytes:
    return _encode([(_without_blank_end(key), sums) for key, sums in sorted(page.items())]) if page else b""


def decode_page(family: Family[K], stored: bytes) -> Page[K]:
    return {family.key(*key): sums for key, sums in json.loads(stored or "[]")}


def _without_blank_end(key: tuple[object, ...]) -> tuple[object, ...]:
    """A book that leaves a key's later fields empty has the bytes that it had before there were any."""
    length = len(key)
    while key[length - 1] == "":
        length -= 1
    return key[:length]


def _encode(value: object) -> bytes:
    return json.dumps(value, sort_keys=True, separators=(",", ":")).encode()
