"""The rows of an export that are no data: totals, rules, a query tool's footers and the header again."""

import logging
from collections.abc import Collection

import numpy as np
import polars as pl

from processors.columnar.table import Flags
from processors.domain.refusals import excerpt
from stagewire.tapes.files.sheet import FAULT, NOTES, ORIGINAL, ROW, Sheet

log = logging.getLogger(__name__)

_PLAINLY_TOTAL = r"(?:grand |sub-? ?)totals?|sous-total|subtotaal|(?:gesamt|zwischen)summe|gesamtergebnis"
_TOTAL = rf"{_PLAINLY_TOTAL}|totals?|totale|totaal|totales|summe|gesamt|razem|итого"
_WORD = rf"(?:{_TOTAL}|sum|summa|suma|somme)"
_ENDS_IN_TOTAL = rf".*[\s:-](?:{_TOTAL}|ergebnis):?"
_LABEL = rf"(?i)^\s*(?:{_WORD}(?:[\s:].*)?|{_ENDS_IN_TOTAL})\s*$"
_ONLY_TOTAL = rf"(?i)^\s*(?:{_TOTAL}):?\s*$"
_SUMMARY = r"(?:weighted )?average|mittelwert|durchschnitt|moyenne|(?:balance )?(?:carried|brought) forward|übertrag"
_NO_ID = (
    rf"(?i)^\s*(?:(?:{_TOTAL}|{_SUMMARY}):?|(?:{_PLAINLY_TOTAL}|totals? (?:for|of))[\s:].*"
    r"|\S.*\s(?:sub)?totals?:?)\s*$"
)
_HINT = r"(?i)tota|sum|somme|gesamt|ergebnis|razem|итого|average|mittelwert|durchschnitt|moyenne|forward|übertrag"
_RULE = r"^\s*(?:[-=+|,;\s]*[-=]{3}[-=+|,;\s]*|```\w*)\s*$"
_FOOTERS = (
    r"\(?(?:[0-9][0-9,.]*|no) (?:row|record|zeile|ligne|fila)(?:[sn]|\([sn]\))?(?:[ .)][^,;|\t]*)?",
    r"(?:(?:completion |elapsed |(?:total )?execution )?time|abschlusszeit|elapsed|(?:row|record) ?count) ?:[^,;|\t]*",
    r"(?:report )?(?:generated|printed|exported) (?:on|at|by)[ :][^,;|\t]*",
    r"[-* ]*end of (?:report|file|data|list)[-*. ]*",
    r"page [0-9]+(?: ?(?:of|/) ?[0-9]+)?",
    r"SQL>[^,;|\t]*",
)
_FOOTER = rf'(?i)^[\s",;|]*(?:{"|".join(_FOOTERS)})[\s",;|]*$'
_SUMS_KEPT = 1_000_000


def is_no_data(lines: pl.Series) -> pl.Series:
    """Whole lines that need not fit the table's columns."""
    return lines.str.contains(_RULE) | lines.str.contains(_FOOTER) | lines.str.contains(rf"(?i)^\s*{_WORD}\b")


def only_data_rows(sheet: Sheet, cells: pl.DataFrame, ids: Collection[str], months: Collection[str]) -> pl.DataFrame:
    """A labelled row is a total unless it has a month and an id of its own, as a loan to Total SA would."""
    names = [name for name in cells.columns if name not in NOTES]
    if "header_row" not in sheet.facts or not names:
        return cells
    headers = [pl.col(name).str.strip_chars() == sheet.headers[name] for name in names if sheet.headers[name]]
    cells = cells.filter(~pl.col(ORIGINAL).str.contains(_RULE))
    if (footers := cells[ORIGINAL].str.contains(_FOOTER)).any():
        pass_over(sheet, cells[ROW].filter(footers), "a footer")
        cells = cells.filter(~footers)
    if headers and cells.select(headers[0].any()).item():
        cells = cells.filter(~pl.all_horizontal(headers).fill_null(False))
    suspects = _without_plain_ids(cells, [name for name in ids if name in names])
    suspects = suspects.filter(pl.col(ORIGINAL).str.contains(_HINT))
    if suspects.is_empty():
        return cells

    def filled(name: str) -> pl.Expr:
        return pl.when(pl.col(name).str.contains(r"\S")).then(pl.col(name))

    def lacks(columns: Collection[str]) -> pl.Expr:
        own = (filled(name).str.contains(_LABEL).fill_null(True) for name in columns if name in names)
        return pl.all_horizontal(pl.lit(True), *own)

    first = pl.coalesce(*map(filled, names), pl.when(pl.col(FAULT).is_not_null()).then(_first_cell()))
    is_total = first.str.contains(_LABEL) & lacks(ids) & lacks(months)
    is_total |= pl.any_horizontal(pl.lit(False), *(pl.col(name).str.contains(_NO_ID) for name in ids if name in names))
    if not ids:
        is_total = first.str.contains(_ONLY_TOTAL)
    totals = suspects.filter(is_total)[ROW]
    if len(totals):
        pass_over(sheet, totals, "a total")
    return cells.filter(~pl.col(ROW).is_in(totals.implode()))


def _without_plain_ids(cells: pl.DataFrame, ids: list[str]) -> pl.DataFrame:
    """A total has a label or nothing where its id would be, and ids are far quicker to search than whole rows."""
    odd = [(pl.col(name).str.contains(_HINT) | pl.col(name).str.contains(r"^\s*$")).fill_null(True) for name in ids]
    return cells.filter(pl.any_horizontal(odd)) if ids else cells


def _first_cell() -> pl.Expr:
    return pl.col(ORIGINAL).str.extract(r'([^\s",;|][^\t",;|]*)')


class Sums:
    """Finds the totals that only their balance gives away: it is the sum of the rows just above."""

    def __init__(self, sheet: Sheet, has_months: bool) -> None:
        self.sheet, self.has_months = sheet, has_months
        self._running = np.zeros(1)

    def totals(self, events: pl.DataFrame) -> Flags:
        ids, found = events["account_id"], np.zeros(events.height, np.bool_)
        labelled = ids.str.contains(_LABEL).fill_null(False)
        unnamed = ids.is_null() & (events["period"].is_null() if self.has_months else True)
        if (ids.is_null() & ~unnamed).any():
            labelled |= ids.is_null() & events[ORIGINAL].str.contains(rf"(?i)\b(?:{_TOTAL})\b")
        balances = (
            events["balance"].cast(pl.Float64, strict=False).fill_nan(0).fill_null(0).clip(-1e18, 1e18).to_numpy()
        )
        start = len(self._running)
        running = np.append(
            self._running, np.cumsum(balances * ~(labelled | ids.is_null()).to_numpy()) + self._running[-1]
        )
        self._running = np.append(0, running[-_SUMS_KEPT:])
        for at in (labelled | unnamed).arg_true().head(10_000):
            # Without a label, only the sum of all rows is proof enough.
            earlier = running[: start + at] if labelled[at] else running[:1]
            sums = running[start + at] - earlier
            found[at] = ((np.abs(sums - balances[at]) < 0.5) & (sums != 0)).any()
        if found.any():
            pass_over(self.sheet, events[ROW].filter(found), "a total")
        for row, name in (
            events.filter(labelled & ids.is_not_null() & pl.Series(~found)).select(ROW, "account_id").head(1).rows()
        ):
            log.warning(
                "%s row %d: account_id %s reads like a total, but its balance is not the sum of the rows above it, "
                "so it is taken as a loan",
                self.sheet.name,
                row,
                excerpt(name),
            )
        return found


def pass_over(sheet: Sheet, rows: pl.Series, what: str) -> None:
    sheet.passed_over += len(rows)
    more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
    log.info("%s row %d%s: passed over as %s", sheet.name, rows[0], more, what)
