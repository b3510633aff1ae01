import os

import numpy as np
import pytest

from processors.columnar.buffers import Packed, joined_texts, put_digits, same_bytes, texts_at

pytestmark = pytest.mark.bounds


@pytest.mark.parametrize("texts", [[], [""], ["", ""], ["é", "", "abcdefghij", "é"], ["a"] * 3, ["a", "b"]])
def test_texts_go_into_one_buffer_and_come_back(texts):
    assert list(Packed(*joined_texts(texts, "a:"))) == [f"a:{text}".encode() for text in texts]
    buffer, bounds = joined_texts(texts)
    assert texts_at(buffer, bounds[:-1], np.diff(bounds)).tolist() == texts


@pytest.mark.parametrize("letter", ["a", "\x01", "\x7f", "À", "\U0010ffff"])
def test_texts_end_where_they_should_at_every_place_in_a_word(letter):
    texts = [letter * length + "b" * more for length in range(20) for more in range(3)]
    assert list(Packed(*joined_texts(texts))) == [text.encode() for text in texts]


def test_pieces_are_taken_found_and_given_back_across_the_parts_in_which_they_are_made():
    pieces = [b"x" * (number % 40) + b"%d" % number * (number % 7 > 0) for number in range(600)]
    packed = Packed.of(pieces)
    assert list(packed) == pieces
    assert list(packed.take(np.array([599, 0, 3]), gap=1)) == [pieces[row] + b"\0" for row in (599, 0, 3)]
    assert Packed.of([pieces[300], b"other", b""]).places_in(packed).tolist() == [300, -1, 0]


@pytest.mark.parametrize("least", [1, 2, 3])
def test_numbers_are_written_as_python_writes_them(least):
    for value in (0, 2**63 - 1, *(10**power + step for power in range(19) for step in (-1, 0))):
        out = np.zeros(len(wanted := b"%0*d" % (least, value)), np.uint8)
        assert put_digits(out, 0, value, least) == len(wanted) and out.tobytes() == wanted


@pytest.mark.skipif(os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="only `make test` switches the checks on")
@pytest.mark.parametrize(("at", "length"), [(14, 3), (9, 8), (-1, 8)])
def test_the_checks_catch_a_read_beyond_the_buffer(at, length):
    buffer = np.frombuffer(bytes(16), np.uint8)
    assert same_bytes(buffer, 8, buffer, 0, 8)
    with pytest.raises(IndexError):
        same_bytes(buffer, at, buffer, 0, length)
