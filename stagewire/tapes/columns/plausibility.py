"""Columns in which each cell is valid, but the whole is unlikely to mean what it says."""

import logging
import re
from collections.abc import Iterable

import numpy as np

from processors.columnar.table import Flags, Floats, map_texts
from processors.domain.events import Events
from processors.pack.pack import Pack

log = logging.getLogger(__name__)

_FILLER = re.compile(r"0+|9{4,}|-1|[xX]{3,}")
_SCALE = "If they are percentages, give scale = 0.01 in a mapping"
_ALLOWANCE = re.compile(
    r"(?i)provisio|allowance|impairment|loan.?loss|wertberichtigung|risikovorsorge|d[ée]pr[ée]ciation"
    r"|(?:^|[\W_])(?:ecl|llp|ewb)(?:$|[\W_])"
)


def warn_of_opening_balances(unused: Iterable[str]) -> None:
    """From the headers that nothing reads, in a book's first tape that brings no allowance."""
    if found := [each for each in unused if _ALLOWANCE.search(each)]:
        log.warning(
            "column %s is not read, so the whole allowance is charged as new business. If it holds what is "
            "already booked, map it to opening_allowance, with opening_stage; `stagewire new --from` drafts that",
            found[0],
        )


class Doubts:
    """Warns of each once, however many parts of a tape show it."""

    def __init__(self, pack: Pack) -> None:
        self.pack = pack
        self._said: set[str] = set()

    def look_at(self, events: Events) -> None:
        if not len(events):
            return
        negative = int((events.balance < 0).sum())
        if negative > (events.balance > 0).sum():
            self._warn(
                "balance",
                f"is negative in {negative:,} of {len(events):,} rows, and a credit balance has no allowance. "
                "If loans are signed as negative, give scale = -1 in a mapping",
            )
        performing = (
            (events.days_past_due <= 30) & (events.payments_in_arrears <= 1) & ~events.unlikely_to_pay & ~events.poci
        )
        for name in ("pd_12m", "origination_pd_12m"):
            self._compare(events, name, performing, "pd_12m", 0.1)
        self._compare(events, "interest_rate", performing, "interest_rate", 0.3)
        if not events.is_blank("lgd") and 0 < (most := np.nanmax(events.lgd, initial=0)) <= 0.01:
            self._warn("lgd", f"is at most {most:.2%}. If the column holds fractions, it takes no scale = 0.01")
        if self.pack.staging.borrower and not events.is_blank("borrower_id"):
            for name in (each for each in set(events.borrower_id) if _FILLER.fullmatch(each)):
                if (count := len(set(events.account_id[events.borrower_id == name]))) > 1:
                    self._warn(
                        "borrower_id",
                        f"is {name} on {count:,} loans, which default together. If it stands for no borrower, "
                        f'give codes = {{ "{name}" = "" }} and keep_others = true in a mapping',
                    )

    def _compare(self, events: Events, name: str, rows: Flags, parameter: str, floor: float) -> None:
        if events.is_blank(name) or not (rows := rows & ~np.isnan(getattr(events, name))).any():
            return
        if 2 * np.count_nonzero(rows & (getattr(events, name) >= floor)) < np.count_nonzero(rows):
            return  # the median is below the floor
        segments = {key: getattr(segment, parameter) for key, segment in self.pack.segments.items()}
        usual: Floats = map_texts(events.segment[rows], lambda key: segments.get(key, 1.0), np.float64)
        given, expected = np.median(getattr(events, name)[rows]), np.median(usual)
        if given >= floor and given >= 5 * expected:
            self._warn(
                name, f"is typically {given:.0%} on performing loans, far above the pack's {expected:.2%}. {_SCALE}"
            )

    def _warn(self, name: str, text: str) -> None:
        if name not in self._said:
            self._said.add(name)
            log.warning("%s %s", name, text)
