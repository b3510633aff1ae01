"""Section 5.2 of Ewanchuk and Frei: the share of loans that a threshold moves in their first year, by rating."""

from html import escape
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from processors.columns import Floats
from processors.errors import StagewireError
from stagewire.findings import Findings, Listing
from stagewire.tapes.reading import Reading
from stagewire.tapes.table import read_table
from stagewire.thresholds.asset_values import Brownian

_DEFAULT, _WITHDRAWN = ("d", "default", "def"), ("nr", "wr", "withdrawn")


def read_matrix(path: Path, reading: Reading) -> tuple[list[str], Floats]:
    """Grades and their yearly rows, in fractions or percent. Withdrawn ratings are shared out in proportion."""
    table = read_table([path], reading)
    if "years" in table.columns:
        table = table.filter(table["years"] == 1).drop("years") if table["years"].dtype.is_numeric() else table
    names = [f"{name:g}" if isinstance(name, float) else (name or "").strip() for name in table[:, 0]]
    rated = [name.lower() not in _DEFAULT + _WITHDRAWN for name in names]
    grades, rows = list(compress(names, rated)), table[:, 1:].filter(rated)
    ends = [name for name in rows.columns if name not in _WITHDRAWN]
    if not grades or ends[:-1] != ["_".join(each.lower().split()) for each in grades] or ends[-1] not in _DEFAULT:
        raise StagewireError(
            f"{path} is no transition matrix; it needs the grades in its first column, "
            "then a column for each in the same order, then D for default"
        )
    if wrong := [each.name for each in rows if not each.dtype.is_numeric() or not (each.fill_null(-1) >= 0).all()]:
        raise StagewireError(f"{path}: column {wrong[0]} needs a number of 0 or more in every row")
    sums, matrix = rows.to_numpy().sum(1), rows.select(ends).to_numpy()
    whole = 100 if np.median(sums) > 2 else 1
    for grade, total, row in zip(grades, sums, matrix, strict=True):
        if not (0.6 <= total / whole <= 1.01 and row.any()):
            raise StagewireError(f"{path}: the row of {grade} sums to {total:g}, and not to {whole} less withdrawals")
    return grades, matrix / matrix.sum(1, keepdims=True)


def reclassification_findings(grades: list[str], matrix: Floats, years: float, weight: float | None) -> Findings:
    """The yearly matrix has a row for each grade, best first, and one more column for default."""
    if years != round(years):
        raise StagewireError("a yearly transition matrix needs a whole number of --years")
    chain = np.vstack([matrix, np.eye(len(grades) + 1)[-1]])
    lifetime, after_a_year = (np.linalg.matrix_power(chain, round(years) - age)[:-1, -1] for age in (0, 1))
    with np.errstate(divide="ignore"):
        standing = -np.sqrt(years - 1) * ndtri(np.minimum(after_a_year, 1))

    ratings, cutoffs = [], []
    for at, grade in enumerate(grades):
        if not 1e-12 < lifetime[at] < 0.5:
            continue
        loan = Brownian.of_pd(lifetime[at], years)
        used = weight or loan.stress_test_weight()
        threshold = loan.optimum(used) if used else None
        rating = {"rating": grade, "pd": loan.pd, "distance_to_default": loan.distance, "weight": used}
        rate = None if threshold is None else _rate(matrix[at], standing, threshold)
        ratings.append(rating | {"threshold": threshold, "reclassified": rate})
        for worse in np.flatnonzero(np.isfinite(standing) & (standing < standing[at])):
            cutoff = {"rating": grade, "downgrade_to": grades[worse], "threshold": float(standing[worse])}
            cutoffs.append(cutoff | {"reclassified": _rate(matrix[at], standing, standing[worse])})
    if not ratings:
        raise StagewireError(f"no grade has a {years:g}-year PD above 0 and below 0.5, as the model needs")

    left_out = [grade for grade in grades if grade not in {each["rating"] for each in ratings}]
    notes = ["A loan is reclassified if it defaults in the year, or ends it at a distance of at most the threshold."]
    notes += [f"Left out, with a lifetime PD of 0 or from 0.5 up: {', '.join(left_out)}."] * bool(left_out)
    return Findings(
        "Reclassification in the first year",
        {"years": years, "ratings": ratings, "cutoffs": cutoffs},
        [
            _listing("At the optimal threshold", ratings, ("Lifetime PD", "Distance k", "Weight")),
            _listing("With a downgrade as the threshold", cutoffs, ("Down to",)),
        ],
        notes,
        lambda: [_chart(cutoffs)],
    )


def _rate(row: Floats, standing: Floats, threshold: float) -> float:
    return float(row[:-1][standing <= threshold].sum() + row[-1])


def _listing(title: str, rows: list[dict[str, Any]], middle: tuple[str, ...]) -> Listing:
    def written(name: str, value: Any) -> str:
        if value is None or isinstance(value, str):
            return value or ""
        return f"{value:.2%}" if name in ("pd", "reclassified") else f"{value:.3f}"

    cells = [[written(*each) for each in row.items()] for row in rows]
    return Listing(title, ("Rating", *middle, "Threshold c", "Reclassified"), cells)


def _chart(cutoffs: list[dict[str, Any]]) -> Any:
    import plotly.graph_objects as go

    chart = go.Figure(layout={"title": "Reclassified in the first year", "xaxis_title": "Threshold c"})
    for grade in dict.fromkeys(each["rating"] for each in cutoffs):
        rows = [each for each in cutoffs if each["rating"] == grade]
        x, y = ([each[name] for each in rows] for name in ("threshold", "reclassified"))
        chart.add_scatter(x=x, y=y, name=escape(grade), text=[escape(each["downgrade_to"]) for each in rows])
    return chart.update_yaxes(tickformat=".0%")
