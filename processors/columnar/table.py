"""Tables as dataclasses of NumPy columns, one row per account and month."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from processors.columnar.grouping import group_rows

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Texts = NDArray[np.object_]
Rows = Ints | Flags | slice
Table = dict[str, NDArray[Any]]

ABSENT = -1
"""An optional whole number that was not given. Absent fractions are NaN, and absent texts are empty."""

_DTYPES = {bool: np.bool_, int: np.int64, float: np.float64, str: np.object_}
_SAMPLE = 256


class Column(NamedTuple):
    name: str
    tag: int | None
    blank: bool | int | float | str


def column(tag: int | None, blank: bool | int | float | str) -> Any:
    """Declare a column. The tag names it in stored state, so neither tag nor blank may ever change."""
    return field(metadata={"tag": tag, "blank": blank})


def full(rows: int, value: bool | int | float | str) -> NDArray[Any]:
    array: NDArray[Any] = np.empty(rows, _DTYPES[type(value)])
    array.fill(value)
    return array


def is_constant(values: NDArray[Any]) -> bool:
    """Bit for bit: NaN equals NaN, and texts must be one object."""
    first = values[:1].tobytes()
    return first == values[-1:].tobytes() and values.tobytes() == first * len(values)


def shared(texts: Texts) -> tuple[list[str], Ints]:
    """The objects that a column is made of, and each row's position among them. Equal texts may be listed twice."""
    if is_constant(texts):
        return texts[:1].tolist(), np.zeros(len(texts), np.int64)
    sample = memoryview(texts[:_SAMPLE].tobytes()).cast("q")
    if len(set(sample)) == len(sample):  # such as ids, which seldom repeat
        return texts.tolist(), np.arange(len(texts))
    position, first = group_rows([texts])
    return texts.take(first).tolist(), position


def distinct(texts: Texts) -> tuple[list[str], Ints]:
    """The distinct texts in order of appearance, and each row's position among them."""
    found, position = shared(texts)
    if len(names := list(dict.fromkeys(found))) == len(found):
        return names, position
    number = dict(zip(names, range(len(names)), strict=True))
    return names, np.fromiter(map(number.__getitem__, found), np.int64, len(found)).take(position)


def map_texts(texts: Texts, function: Callable[[str], Any], dtype: Any = np.int64) -> NDArray[Any]:
    """Apply a function once per distinct text."""
    names, position = distinct(texts)
    values = np.fromiter(map(function, names), dtype, len(names))
    return values.repeat(len(position)) if len(names) == 1 else values.take(position)


def differ(one: Texts, other: Texts) -> Flags:
    """As `!=`, which is slow, for columns that often hold the same objects or only one."""
    left, right = (np.frombuffer(each.tobytes(), np.int64) for each in (one, other))
    if len(left) and (left == left[0]).all() and (right == right[0]).all():
        return full(len(left), one[0] != other[0])
    found: Flags = np.not_equal(one, other, out=np.zeros(len(left), np.bool_), where=left != right)
    return found


def texts_of(texts: Sequence[str]) -> Texts:
    return np.fromiter(texts, object, len(texts))


def select(table: Table, rows: Rows) -> Table:
    if isinstance(rows, slice):
        return {name: values[rows] for name, values in table.items()}
    numbers = _numbers(rows)
    return {name: values.take(numbers, 0) for name, values in table.items()}


def _numbers(rows: Ints | Flags) -> NDArray[Any]:
    return np.flatnonzero(rows) if np.asarray(rows).dtype == np.bool_ else rows


@dataclass
class Columns:
    """Most columns of most books are blank. Such a column is made when it is first read, and costs nothing before.

    `vars` gives the columns that have been made, and `table` all.
    """

    __slots__ = ("__dict__", "_rows")

    def __post_init__(self) -> None:
        self._rows = len(next(iter(vars(self).values())))

    if not TYPE_CHECKING:  # or any misspelt column would pass

        def __getattr__(self, name: str) -> NDArray[Any]:
            if name not in self.blanks():
                raise AttributeError(f"{type(self).__name__} has no column {name}")
            return vars(self).setdefault(name, full(self._rows, self.blanks()[name]))

    @classmethod
    @cache
    def columns(cls) -> tuple[Column, ...]:
        return tuple(Column(each.name, each.metadata.get("tag"), each.metadata.get("blank", 0)) for each in fields(cls))

    @classmethod
    @cache
    def blanks(cls) -> dict[str, bool | int | float | str]:
        return {name: blank for name, _, blank in cls.columns()}

    @classmethod
    @cache
    def _blank_bytes(cls) -> dict[str, bytes]:
        return {name: full(1, blank).tobytes() for name, blank in cls.blanks().items()}

    @classmethod
    def blank(cls, rows: int, **given: NDArray[Any]) -> Self:
        """A table that is blank but for the columns given."""
        if unknown := given.keys() - cls.blanks().keys():
            raise TypeError(f"{cls.__name__} has no column {min(unknown)}")
        table = object.__new__(cls)
        table._rows = rows
        vars(table).update(given)
        return table

    @classmethod
    def of(cls, *parts: "Columns") -> Self:
        """Parts of the same rows side by side. Together they must have every column, and none twice."""
        _check_parts((cls, *map(type, parts)))
        return cls.blank(len(parts[0]), **{name: values for part in parts for name, values in vars(part).items()})

    @classmethod
    def from_rows(cls, rows: Sequence[Mapping[str, Any]]) -> Self:
        """From at least one row, each with every column."""
        cells = {name: [row[name] for row in rows] for name in cls.blanks()}
        return cls(
            **{name: np.array(each, object if isinstance(each[0], str) else None) for name, each in cells.items()}
        )

    @classmethod
    def part_of(cls, whole: "Columns") -> Self:
        """The columns of this kind that another table has, not copied. The rest are blank."""
        return cls.blank(len(whole), **{name: values for name, values in vars(whole).items() if name in cls.blanks()})

    def replacing(self, **columns: NDArray[Any]) -> Self:
        """A table with these columns instead. It shares the others."""
        return self.blank(self._rows, **vars(self) | columns)

    def only(self, *names: str) -> Self:
        """Blank but for these columns, so that taking rows of it costs little."""
        return self.blank(self._rows, **{name: vars(self)[name] for name in names if name in vars(self)})

    def placed(self, start: int, rows: int) -> Self:
        """A table of so many rows, blank but for these from `start` on."""
        columns: Table = {}
        end = start + self._rows
        for name in [name for name in vars(self) if not self.is_blank(name)]:
            blank = self.blanks()[name]
            columns[name] = np.empty(rows, _DTYPES[type(blank)])
            values = columns[name]
            values[start:end] = vars(self)[name]
            values[:start].fill(blank)
            values[end:].fill(blank)
        return self.blank(rows, **columns)

    def copy(self) -> Self:
        return self.blank(self._rows, **{name: values.copy() for name, values in vars(self).items()})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        made = {name for part in parts for name in vars(part)}
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in made}
        return cls.blank(sum(map(len, parts)), **columns)

    def __len__(self) -> int:
        return self._rows

    def table(self) -> Table:
        return {name: getattr(self, name) for name in self.blanks()}

    def is_blank(self, name: str) -> bool:
        """Bit for bit, so it may say no of texts that equal the blank and are other objects."""
        if name not in vars(self):
            return True
        values, one = vars(self)[name], self._blank_bytes()[name]
        return values[-1:].tobytes() in (one, b"") and values.tobytes() == one * len(values)

    def take(self, rows: Rows) -> Self:
        if isinstance(rows, slice):
            return self.blank(len(range(self._rows)[rows]), **select(vars(self), rows))
        numbers = _numbers(rows)
        return self.blank(len(numbers), **select(vars(self), numbers))

    def view(self, rows: Ints) -> Self:
        """As `take`, but read-only, since rows that stand together are not copied."""
        together = len(rows) and rows[-1] - rows[0] == len(rows) - 1 and (rows[1:] > rows[:-1]).all()
        table = self.take(slice(rows[0], rows[-1] + 1) if together else rows)
        for values in vars(table).values():
            values.flags.writeable = False
        return table

    def put(self, rows: Rows, source: "Columns") -> None:
        """Overwrite rows, in the columns that the source's kind of table has."""
        own, given = vars(self), vars(source)
        for name, blank in source.blanks().items():
            if name in own:
                own[name][rows] = given.get(name, blank)
            elif name in given and not source.is_blank(name):
                getattr(self, name)[rows] = given[name]


@cache
def _check_parts(kinds: tuple[type[Columns], ...]) -> None:
    whole, *parts = kinds
    given = Counter(name for part in parts for name in part.blanks())
    if wrong := [name for name in whole.blanks() if given[name] != 1]:
        raise TypeError(f"{whole.__name__} needs one part with the column {wrong[0]}, and has {given[wrong[0]]}")
