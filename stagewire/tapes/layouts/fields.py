"""Where Freddie Mac's and Fannie Mae's files have each field. Positions count from 1, as in their guides."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Version:
    """One kind of file."""

    title: str
    widths: range
    fields: dict[str, int]
    costs: tuple[int, ...] = ()
    proceeds: tuple[int, ...] = ()
    signs: dict[str, int] = field(default_factory=dict)
    """The sign that the guide gives costs and proceeds, where releases differ in it."""

    def __str__(self) -> str:
        others = " or more" if len(self.widths) > 2 else "".join(f" or {width}" for width in self.widths[1:])
        return f"{self.widths[0]}{others} ({self.title})"

    @property
    def is_performance(self) -> bool:
        return "month" in self.fields


_FREDDIE_ORIGINATION = {
    "loan": 20,
    "original_balance": 11,
    "original_rate": 13,
    "first_payment": 2,
    "credit_score": 1,
    "ltv": 12,
    "dti": 10,
    "occupancy": 8,
    "purpose": 21,
    "state": 17,
}
_FREDDIE_PERFORMANCE = {
    "loan": 1,
    "month": 2,
    "balance": 3,
    "status": 4,
    "loan_age": 5,
    "term": 6,
    "modified": 8,
    "ending": 9,
    "rate": 11,
    "sale": 15,
    "total_costs": 17,
    "removal_balance": 27,
    "assistance": 30,
}
_FANNIE_ACQUISITION = {
    "loan": 1,
    "original_rate": 4,
    "original_balance": 5,
    "originated": 7,
    "ltv": 9,
    "dti": 12,
    "credit_score": 13,
    "purpose": 15,
    "occupancy": 18,
    "state": 19,
}
_FANNIE_PERFORMANCE = {
    "loan": 1,
    "month": 2,
    "rate": 4,
    "balance": 5,
    "loan_age": 6,
    "term": 7,
    "status": 11,
    "modified": 12,
    "ending": 13,
    "foreclosed": 16,
}
_FANNIE_SINGLE = {
    "loan": 2,
    "month": 3,
    "original_rate": 8,
    "rate": 9,
    "original_balance": 10,
    "balance": 12,
    "originated": 14,
    "loan_age": 16,
    "term": 17,
    "ltv": 20,
    "dti": 23,
    "credit_score": 24,
    "purpose": 27,
    "occupancy": 30,
    "state": 31,
    "status": 40,
    "modified": 42,
    "ending": 44,
    "removal_balance": 46,
    "foreclosed": 52,
    "assistance": 102,
    "classic_score": 111,
}
_FREDDIE_LOSS = (18, 19, 20, 21), (14, 15, 16)

VERSIONS = {
    "freddie-mac": (
        Version("performance", range(32, 33), _FREDDIE_PERFORMANCE, *_FREDDIE_LOSS, {"costs": -1, "proceeds": 1}),
        Version("performance", range(35, 36), _FREDDIE_PERFORMANCE, *_FREDDIE_LOSS, {"costs": 1, "proceeds": -1}),
        Version("origination", range(31, 33), _FREDDIE_ORIGINATION),
    ),
    "fannie-mae": (
        Version("performance", range(31, 32), _FANNIE_PERFORMANCE, (18, 19, 20, 21, 22), (23, 24, 25, 26)),
        Version("single", range(108, 201), _FANNIE_SINGLE, (54, 55, 56, 57, 58), (59, 60, 61, 62)),
        Version("acquisition", range(25, 27), _FANNIE_ACQUISITION),
    ),
}
