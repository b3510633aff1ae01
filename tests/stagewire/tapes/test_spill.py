import weakref

import polars as pl
import pytest

from stagewire.tapes.files.spill import Spill, batches


def test_a_frame_that_has_been_popped_and_used_is_let_go():
    spill = Spill()
    for number in range(3):
        spill.add("key", pl.DataFrame({"number": [number]}))
    parts = spill.pop("key")
    first = weakref.ref(next(parts))
    assert next(parts).item() == 1
    assert first() is None
    assert [each.item() for each in parts] == [2]


@pytest.mark.parametrize("piece", [7, 1500])
def test_batches_have_the_same_rows_however_large_the_pieces_are(piece):
    whole = pl.DataFrame({"number": range(9000)})
    made = list(batches(whole.iter_slices(piece), 4000))
    assert [each.height for each in made] == [4000, 4000, 1000]
    assert pl.concat(made).equals(whole)
