"""What the commands do to a book on files: a tape with its closes, one close, or one other order."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import BaseModel

from processors.domain.periods import format_period, parse_period
from processors.engine.closing import Silent
from processors.pack.adjustments import Adjustments
from processors.pack.pack import Pack
from processors.pack.timeline import Limits
from stagewire.batch.changes import Changes
from stagewire.batch.offline import Offline, last_months
from stagewire.closing.decision import Request
from stagewire.closing.doubts import blocking_doubts
from stagewire.closing.overrides import unmatched_overrides
from stagewire.closing.presentation import silent_as_json
from stagewire.closing.rehearsal import rehearse
from stagewire.closing.rejects import unmended
from stagewire.closing.review import (
    Obstacle,
    declared_totals,
    refusal_of_approval,
    review_month,
    rules_for,
    warnings_of,
)
from stagewire.tapes.schedule import believable_months, current_month
from stagewire.tapes.tape import Tape
from state.book.outputs import Outputs
from state.formats.controls import Adjust, Close, Hold, Load, Notice
from state.formats.fields import ACCOUNT, ACCOUNT_BYTES
from state.formats.month_end import Signature
from state.queries.view import read_partition
from state.storage.documents import Documents
from state.storage.store import Draft, Store


class MonthOutcome(BaseModel):
    period: str
    status: Literal["closed", "held", "kept_open"]
    obstacles: list[dict[str, str]] = []
    silent: dict[str, Any] | None = None
    warnings: list[str] = []


Work = Iterator[Outputs | MonthOutcome]
FEW_ROWS = 300


@dataclass(frozen=True)
class TapeJob:
    tape: Tape
    pack: Pack
    keep_open: bool = False
    adjustments: Adjustments | None = None
    history_months: int | None = None
    max_gap_months: int | None = None
    signature: Signature = field(default_factory=Signature)
    changes: Changes | None = None
    """Is given all that the job posts."""

    @property
    def is_small(self) -> bool:
        """Whether plain Python would do it on a new book in less time than Numba takes to load."""
        return len(self.tape) <= FEW_ROWS and self.pack.is_flat

    def identity(self) -> str:
        adjustments = self.adjustments and self.adjustments.model_dump_json(exclude_defaults=True)
        return _hash(self.tape.fingerprint(), self.pack.content_hash(), self.keep_open, adjustments)

    def work(self, store: Store) -> Work:
        for done in self._steps(store):
            if self.changes and isinstance(done, Outputs):
                self.changes.add(done)
            yield done

    def _steps(self, store: Store) -> Work:
        documents = Documents(Draft(store, store.stamp()))
        limits = (documents.model.limits if documents.installed else Limits()).with_given(
            self.history_months, self.max_gap_months
        )
        known = [name[len(ACCOUNT) :].decode() for name in documents.draft.names(ACCOUNT_BYTES)]
        self.tape.compare_with_book(known)
        book = Offline(self.pack, store, limits, self.signature)
        months = believable_months(self.tape, book.model, current_month())
        yield book.order(Load(rows=months, signature=self.signature))
        if self.adjustments:
            yield book.order(Adjust(adjustments=self.adjustments, signature=self.signature))
        closer = _Closer(book, set(last_months(months)))
        for outputs, finished in book.read(self.tape):
            closer.note(outputs)
            yield outputs
            if finished is not None and finished > book.model.closed_through:
                yield from _kept_open(book, finished, closer.last) if self.keep_open else closer.close_through(finished)
        if not self.keep_open:
            yield from closer.close_through(None)


@dataclass(frozen=True)
class CloseJob:
    request: Request

    def identity(self) -> str:
        return _hash("close", self.request.period)

    def work(self, store: Store) -> Work:
        """Raises NotReadyError."""
        book, request = Offline(None, store), self.request
        if request.period > book.model.closed_through:
            review = review_month(book.view, request.period, current_month())
            yield from _close(book, request.decide(review, book.view))


@dataclass(frozen=True)
class NoticeJob:
    notice: Notice

    def identity(self) -> str:
        return _hash(self.notice.model_dump_json(exclude={"signature"}))

    def work(self, store: Store) -> Work:
        return Offline(None, store).in_turns(self.notice)


Job = TapeJob | CloseJob | NoticeJob


class _Closer:
    """Closes a tape's months, and those held before, for as long as nothing stands in the way."""

    def __init__(self, book: Offline, last: set[int]) -> None:
        self.book, self.last = book, last
        self.waiting = set(read_partition(book.store, lambda documents: documents.head.held))
        self.checked = last | self.waiting
        self.rejected: set[int] = set()
        self.blocked: int | None = None

    def note(self, outputs: Outputs) -> None:
        self.rejected |= {each.row.period or min(self.last, default=0) for each in outputs.rejected if each.row}

    def close_through(self, period: int | None) -> Work:
        """Without a month, all that are waiting."""
        self.waiting |= {period} if period else set()
        for month in sorted(each for each in self.waiting if period is None or each <= period):
            self.waiting.remove(month)
            obstacles, silent = self._obstacles(month)
            if obstacles:
                self.blocked = self.blocked or month
                yield self.book.order(Hold(period=format_period(month)))
                listed = [each._asdict() for each in obstacles]
                yield MonthOutcome(
                    period=format_period(month),
                    status="held",
                    obstacles=listed,
                    silent=silent,
                    warnings=unmatched_overrides(self.book.view, month),
                )
            else:
                yield from _close(self.book, Close(period=format_period(month), signature=self.book.signature))

    def _obstacles(self, month: int) -> tuple[list[Obstacle], dict[str, Any] | None]:
        view, now = self.book.view, current_month()
        if self.blocked:
            return [Obstacle("earlier_month_open", f"{format_period(self.blocked)} must close first.")], None
        model = self.book.model
        guarded = month in self.checked or month > now or rules_for(model, month) or blocking_doubts(model, month)
        if not (guarded or declared_totals(view, month).totals or unmended(view.stores, month - 1)):
            return [], None
        review = review_month(view, month, now)
        obstacles = list(review.obstacles)
        if month in self.rejected and not any(each.code == "rejected_rows" for each in obstacles):
            obstacles.append(Obstacle("rejected_rows", f"Rows of {format_period(month)} were rejected in this run."))
        if refusal := refusal_of_approval(review, view, None, ""):
            obstacles.append(refusal)
        return obstacles, silent_as_json(review.silent)


def _close(book: Offline, order: Close) -> Work:
    silent = []
    for outputs in book.in_turns(order):
        silent += outputs.silent
        yield outputs
    yield MonthOutcome(
        period=order.period,
        status="closed",
        warnings=warnings_of(book.view, parse_period(order.period)),
        silent=silent_as_json(Silent.joined(silent or [Silent.blank(0)])),
    )


def _kept_open(book: Offline, month: int, last: set[int]) -> Work:
    silent = silent_as_json(rehearse([book.store], month).silent) if month in last else None
    yield MonthOutcome(
        period=format_period(month), status="kept_open", warnings=unmatched_overrides(book.view, month), silent=silent
    )


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
