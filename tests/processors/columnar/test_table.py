import pickle
import random
import sys

import numpy as np
import pytest

from processors.columnar.table import differ, distinct, is_constant, texts_of
from processors.domain.events import Events
from processors.domain.months import Behaviour, Facts, Inputs, Months, Origination

VALUES = {"balance": [0, 5], "lgd": [np.nan, 0.5], "closed": [False, True], "segment": ["default", "", "cards"]}


def random_events(dice, rows):
    """A table with some of its columns made, and the same table with all of them."""
    dtypes = {name: getattr(Events.blank(0), name).dtype for name in VALUES}
    given = {
        name: np.array(dice.choices(VALUES[name][: dice.choice([1, 3])], k=rows), dtypes[name])
        for name in dice.sample(list(VALUES), dice.randrange(4))
    }
    whole = {name: values.copy() for name, values in Events.blank(rows, **given).table().items()}
    return Events.blank(rows, **given), whole


def shown(table):
    return {name: repr(values.tolist()) for name, values in table.items()}


@pytest.mark.parametrize("seed", range(30))
def test_columns_that_were_never_made_behave_as_blank_ones(seed):
    dice = random.Random(seed)
    (target, expected), (source, written), (tail, appended) = (random_events(dice, rows) for rows in (5, 2, 3))
    rows = dice.choice([np.array([3, 0]), slice(1, 3), np.array([True, False, False, False, True])])
    target.put(rows, source)
    result = Events.joined([target, tail]).take(np.array([7, 0, 1, 2, 3, 4]))
    for name, values in expected.items():
        values[rows] = written[name]
        expected[name] = np.concatenate([appended[name][-1:], values])
    assert shown(pickle.loads(pickle.dumps(result)).table()) == shown(expected)


@pytest.mark.parametrize("seed", range(10))
def test_a_table_that_is_placed_in_a_larger_one_has_blank_rows_around_it(seed):
    events, whole = random_events(random.Random(seed), 3)
    blank = Events.blank(2).table()
    expected = {name: np.concatenate([blank[name][:1], values, blank[name]]) for name, values in whole.items()}
    assert shown(events.placed(1, 6).table()) == shown(expected)


def test_a_column_is_constant_only_if_every_row_has_the_same_bits():
    assert is_constant(np.array([np.nan] * 3)) and is_constant(texts_of(["a"] * 3)) and is_constant(np.zeros(0))
    assert not any(map(is_constant, [np.array([1, 2, 1]), np.array([0.0, -0.0]), texts_of(["a", "b", "a"])]))


def test_blank_columns_are_not_copied():
    source, target = Months.blank(3, stage=np.array([1, 2, 3]), ecl=np.zeros(3, np.int64)), Months.blank(5)
    target.put(slice(0, 3), source)
    assert list(vars(target.take(np.array([2, 4])))) == ["stage"]


def test_a_misspelt_column_is_an_error():
    with pytest.raises(AttributeError, match="Months has no column stge"):
        _ = Months.blank(1).stge
    with pytest.raises(TypeError, match="Months has no column stge"):
        Months.blank(1, stge=np.ones(1))


def test_a_column_cannot_be_read_before_its_part_is_made():
    facts = Facts.of(Inputs.blank(1), Origination.blank(1), Behaviour.blank(1))
    with pytest.raises(AttributeError, match="Facts has no column stage"):
        _ = facts.stage
    with pytest.raises(TypeError, match="Months needs one part with the column own_stage, and has 0"):
        Months.of(facts)


@pytest.mark.parametrize("rows", [[0, 1], [2, 0]])
def test_a_view_is_read_only_whether_or_not_it_was_copied(rows):
    events = Events.blank(3, balance=np.arange(3))
    with pytest.raises(ValueError, match="read-only"):
        events.view(np.array(rows)).balance[0] = 7
    assert events.balance.flags.writeable


def test_texts_are_numbered_by_value_even_where_the_first_hundreds_all_differ():
    texts = texts_of([str(number % 300) for number in range(1000, 1700)])
    names, position = distinct(texts)
    assert len(names) == 300 and [names[each] for each in position] == texts.tolist()


@pytest.mark.parametrize(("one", "other"), [("EUR EUR", "EUR EUR"), ("EUR EUR", "USD USD"), ("EUR USD", "USD USD")])
def test_texts_differ_by_value_whichever_objects_hold_them(one, other):
    wanted = [left != right for left, right in zip(one.split(), other.split(), strict=True)]
    for hold in (str, sys.intern):
        assert (
            differ(texts_of([*map(sys.intern, one.split())]), texts_of([*map(hold, other.split())])).tolist() == wanted
        )
