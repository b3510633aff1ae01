"""A replay must reach the digest in the checkpoint, so the same log must give the same bytes in every release."""

from state.controls import Close
from stream.checkpoints import CALCULATION
from tests.support.books import random_book
from tests.support.logs import MemoryLog
from tests.support.played import disorder

DIGESTS = {1: [10290669670060604740]}
"""As each version of the calculation first gave them. Where they change, raise CALCULATION and add a line."""


def test_the_same_log_gives_the_same_state_until_the_calculations_version_is_raised():
    log = MemoryLog().take(*disorder(random_book(seed=1), seed=1))
    log.order(Close(period="2024-06"))
    assert log.take().digests() == DIGESTS[CALCULATION]
