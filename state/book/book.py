"""One partition's book: fetch the states, take the core's step, and draft what it changed.

The worker and the file run both come through here. Nothing is stored until the caller commits.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from processors.columnar.buffers import Packed, number_texts
from processors.columnar.table import Ints, Texts, texts_of
from processors.domain.events import Events
from processors.domain.months import States, latest_of
from processors.domain.periods import parse_period
from processors.domain.refusals import Refusal
from processors.engine import closing
from processors.engine.intake import Batch
from processors.engine.step import Step, restage, step
from processors.errors import OrderRefusedError
from processors.ledger.movements import CORRECTION, EVENT
from processors.pack.adjustments import Adjustments, Assessment, Override
from processors.pack.timeline import Model
from processors.totals.default_totals import default_totals
from processors.totals.pages import FLOWS, movement_totals, report_totals
from processors.totals.transfers import transfer_totals
from state.book import erasure, households, month_close, records
from state.book.feeds import feeds_of
from state.book.outputs import Outputs
from state.book.rates import take_rates
from state.book.screening import RowChanges, Screening
from state.book.subledger_rows import rows_of_step
from state.formats.controls import (
    PARTS,
    Activate,
    Adjust,
    Close,
    Control,
    Expect,
    Forget,
    Hold,
    Install,
    Load,
    Marker,
    Notice,
    Order,
    Rates,
    Remap,
    Revalue,
    Skip,
    Summary,
    Withdraw,
    model_after,
)
from state.formats.fields import ACCOUNT, Head, keyed_fields
from state.formats.months import LATEST, decode_states, encode_states
from state.storage import roster
from state.storage.documents import Documents
from state.storage.index import index_changes
from state.storage.store import Draft, Stamp

_PART_ACCOUNTS = 10_000
_WORTH_A_THREAD = 5000


@dataclass
class Accounts:
    fields: Packed
    stored: Packed
    states: States


class Book:
    def __init__(self, draft: Draft, partition: int = 0) -> None:
        self.draft = draft
        self.partition = partition
        self.documents = Documents(draft)
        self.outputs = Outputs()
        self._none_due_from: dict[tuple[int, int], int] = {}
        """By a close's month and the state's digest, a part from which on the roster need not be read again."""

    @property
    def model(self) -> Model:
        return self.documents.model

    @property
    def kept_months(self) -> int:
        """One more than can be corrected: a recalculation starts from the month before."""
        return self.model.limits.history_months + 1

    def take_events(
        self,
        events: Events,
        received: Ints,
        closed_through: Ints | None = None,
        changes: RowChanges | None = None,
    ) -> list[Refusal]:
        """`closed_through` is the last close ahead of each event, where that is not this partition's own.

        With `changes`, which `Screening` describes, the events' revisions are set in place.
        """
        if not len(events):
            return []
        model = self.model
        if closed_through is None:
            closed_through = np.full(len(events), model.closed_through)
        closed_through = np.clip(closed_through, self._settled, model.closed_through)

        members = households.members_of(self.draft, events) if model.by_borrower else {}
        relatives = list(chain.from_iterable(members.values()))
        names = np.concatenate([texts_of(relatives), events.account_id]) if relatives else events.account_id
        fields, position, first = _number(names)
        ids, position = names if len(first) == len(names) else names[first], position[len(relatives) :]
        since = np.full(len(ids), events.period.min() if model.by_borrower else events.period.max())
        np.minimum.at(since, position, events.period)
        accounts = self.fetch(ids, since, fields)

        batch = Batch(events, position, received, closed_through, self._sealed)
        if model.by_borrower:
            batch.borrower = households.borrower_numbers(accounts.states, events)
        gone = erasure.are_forgotten(self.draft, fields, accounts.states.counts == 0)[position]
        screening = Screening(self.draft, events, changes, gone)
        batch.screen = screening.screen if changes or gone.any() else None
        result = step(accounts.states, batch, model)
        result.refusals = sorted(result.refusals + screening.finish())

        self._record_events(accounts, result)
        if model.by_borrower:
            households.enrol(self.draft, members, accounts.states, result.states)
        self.outputs.accepted += len(events) - len(result.refusals) - result.duplicates
        self.outputs.duplicates += result.duplicates
        return result.refusals

    def take_control(self, control: Control) -> None:
        """Raises OrderRefusedError, having changed nothing, for an order that cannot be followed."""
        match control:
            case Marker():
                month_close.take_marker(self.documents, self.partition, control, self.outputs, self._revalue)
            case Summary():
                month_close.take_summary(self.documents, control, self.outputs)
            case Skip() | Forget() if self.documents.installed:
                if isinstance(control, Forget):
                    self._forget(control)
                if self.partition == 0:
                    records.audit_removal(self.documents, control)
            case Revalue() | Withdraw() | Expect() | Rates() | Load() | Hold() | Skip() | Forget():
                self._take_notice(control)
            case _:
                self._take_order(control)

    def commit(self, offset: int) -> Stamp:
        """Store the draft, with the latest of the alerts and rejects in `outputs`."""
        if self.draft.keeps_lookups:
            self.draft.lookups.feeds = feeds_of(self.outputs)
        return self.draft.commit(offset)

    def _take_order(self, order: Order) -> None:
        documents = self.documents
        before = self.model if documents.installed else None
        after = model_after(before, order)
        if isinstance(order, Remap):
            documents.set_mapping(order.mapping)
        elif after is before:
            return
        if isinstance(order, Install):
            documents.install(Head(installation=order.installation, partitions=order.partitions, roster=True))
        if isinstance(order, Close) and before:
            self._revalue(before.closed_through + 1, after.closed_through)
            records.forget_rejects(documents, 0, after.closed_through)
            if order.accepted is not None:
                booked = documents.head.pages.get(FLOWS.name, [])
                months = (each for each in booked if before.closed_through < each < after.closed_through)
                records.accept_totals(documents, [*months, after.closed_through])
        documents.set_model(after)
        if isinstance(order, Close):
            month_close.begin(documents, self.partition, order, self.outputs)
        elif isinstance(order, Adjust) and before:
            self._restage(after, before.adjustments)
        elif isinstance(order, Activate):
            roster.call_everyone(self.draft, after.timeline[-1][0])
        if self.partition == 0:
            records.audit(documents, order, before)

    def _take_notice(self, notice: Notice) -> None:
        documents = self.documents
        if not documents.installed:
            raise OrderRefusedError("no model pack is active; run stagewire init")
        first_open = self.model.closed_through + 1
        match notice:
            case Revalue() if (period := parse_period(notice.period)) >= first_open:
                self._revalue_part(first_open, period, notice.part)
            case Withdraw():
                if (period := parse_period(notice.period)) < first_open:
                    raise OrderRefusedError(f"{notice.period} is closed, so it cannot be withdrawn; send corrections")
                self._withdraw(period, notice.part)
            case Expect() if self.partition == 0:
                records.declare_totals(documents, notice)
            case Rates() if self.partition == 0:
                take_rates(documents, notice)
            case Load():
                records.note_tape(documents, notice.rows)
                records.note_rejects(documents, notice.rejected)
            case Hold():
                documents.head.held = sorted({*documents.head.held, parse_period(notice.period)})
                documents.save_head()
        first_part = isinstance(notice, Withdraw) and not notice.part
        if self.partition == 0 and (
            first_part or isinstance(notice, Expect) or (isinstance(notice, Load) and notice.rows)
        ):
            records.audit(documents, notice, None)  # type: ignore[arg-type]

    def _revalue_part(self, first: int, period: int, part: int) -> None:
        self._make_roster()
        if part >= self._none_due_from.get((period, self.draft.digest), PARTS):
            return
        if buckets := roster.buckets_at_once(self.draft, part, period, _PART_ACCOUNTS):
            self._revalue(first, period, buckets)
        else:
            self._none_due_from[period, self.draft.digest] = part

    def _revalue(self, first: int, period: int, buckets: range = roster.ALL_BUCKETS) -> None:
        for accounts, chosen, borrower in self._on_roster(buckets, period, first):
            result, silent = closing.revalue(accounts.states, chosen, borrower, first, period, self._sealed, self.model)
            self.record(accounts, result)
            self.outputs.silent.append(silent)
            due = closing.next_attention(result.pairs.history, chosen, period, self.model)
            roster.set_due(self.draft, accounts.fields.take(np.isin(np.arange(len(accounts.fields)), chosen)), due)

    def _withdraw(self, period: int, part: int) -> None:
        if not part:
            records.forget_rejects(self.documents, period, period)
            self.documents.head.held = [each for each in self.documents.head.held if each != period]
            self.documents.save_head()
        for accounts, chosen, borrower in self._on_roster(roster.buckets_of(part), None, period):
            result = closing.withdraw(accounts.states, chosen, borrower, period, self._sealed, self.model)
            self.record(accounts, result)
            changed = result.states.counts > 0
            roster.set_due(self.draft, accounts.fields.take(changed), np.zeros(changed.sum(), np.int64))
            if borrower is not None:
                households.strike_off_withdrawn(self.draft, accounts.states, result.states)

    def _forget(self, order: Forget) -> None:
        self._make_roster()
        listed = erasure.named_by(self.draft, order)
        for start in range(0, len(listed), _PART_ACCOUNTS):
            ids = listed[start : start + _PART_ACCOUNTS]
            gone = erasure.erase(self.documents, order, latest_of(self.fetch(ids, np.full(len(ids), LATEST)).states))
            if self.model.by_borrower:
                households.strike_off(self.draft, gone)

    def _make_roster(self) -> None:
        if not self.documents.head.roster:
            roster.make_roster(self.draft)
            self.documents.head.roster = True
            self.documents.save_head()

    def _on_roster(
        self, buckets: range, due_by: int | None, since: int
    ) -> Iterator[tuple[Accounts, Ints, Ints | None]]:
        """Some accounts at a time with their borrowers' others; the former's positions; and each one's borrower."""
        self._make_roster()
        listed = roster.accounts_due(self.draft, buckets, due_by)
        for start in range(0, len(listed), _PART_ACCOUNTS):
            ids = listed[start : start + _PART_ACCOUNTS]
            accounts, borrower = self._with_households(ids, since)
            yield accounts, np.arange(len(ids)), borrower

    @property
    def _sealed(self) -> int:
        return self.documents.head.sealed

    @property
    def _settled(self) -> int:
        """The last month that no forwarded event can still belong to. A checked close has waited for them all."""
        return max(self._sealed, self.documents.head.firm)

    def _restage(self, model: Model, earlier: Adjustments) -> None:
        issued = model.adjustments
        starts: dict[str, str] = {}
        new: list[Override | Assessment] = [
            *issued.overrides[len(earlier.overrides) :],
            *issued.assessments[len(earlier.assessments) :],
        ]
        for each in new:
            starts[each.account_id] = min(each.starts, starts.get(each.account_id, each.starts))
        if starts:
            since = np.array([parse_period(period) for period in starts.values()])
            accounts, borrower = self._with_households(np.array(list(starts), object), int(since.min()))
            self._record_events(accounts, restage(accounts.states, since, borrower, self._sealed, model))

    def _with_households(self, ids: Texts, since: int) -> tuple[Accounts, Ints | None]:
        """When staging by borrower, followed by their borrowers' other accounts, and with each one's borrower."""
        accounts = self.fetch(ids, np.full(len(ids), since))
        if not self.model.by_borrower:
            return accounts, None
        members = households.members_of(self.draft, latest_of(accounts.states))
        ids = np.array(list(dict.fromkeys(chain(ids, *members.values()))), object)
        accounts = self.fetch(ids, np.full(len(ids), since))
        return accounts, households.borrower_numbers(accounts.states, Events.blank(0))

    def fetch(self, ids: Texts, since: Ints, fields: Packed | None = None) -> Accounts:
        fields = fields or keyed_fields(ACCOUNT, ids.tolist())
        stored = Packed.of(self.draft.get(fields))
        return Accounts(fields, stored, decode_states(ids, stored, since))

    def record(self, accounts: Accounts, result: Step) -> None:
        head, netted = self.documents.head, len(result.movements) - int(result.flows.count.sum())
        if netted or (head.transfers_after is None and len(result.movements)):
            head.netted += netted
            if head.transfers_after is None:
                head.transfers_after = max(head.pages.get(FLOWS.name, [0]))
            self.documents.save_head()
        # With a table of its own, since reading a blank column adds it.
        states = States(result.states.months.replacing(), result.states.counts)
        encoding = _aside(partial(encode_states, accounts.stored, states, self.kept_months), len(states.months))
        if self.draft.keeps_lookups:
            self.draft.lookups.index |= index_changes(accounts.states, result.states)
        self.documents.add_totals(
            movement_totals(result.flows)
            | transfer_totals(result.pairs, self.model)
            | report_totals(result.states.months, result.displaced, self._settled)
            | default_totals(result.pairs, result.movements, self._whole_histories, self.model)
        )
        self.outputs.add_movements(result.movements, self.model, result.replaced)
        self.outputs.subledger += rows_of_step(result)
        columns = accounts.fields, accounts.stored, encoding()
        changed = result.states.counts > 0
        self.draft.put(*(columns if changed.all() else (column.take(changed) for column in columns)))

    def _record_events(self, accounts: Accounts, result: Step) -> None:
        self.record(accounts, result)
        touched, months = result.touched, result.pairs.history.months
        if self.documents.head.roster and len(touched):
            since = np.where(np.isin(touched.kind, (EVENT, CORRECTION)), touched.period, 0)
            latest, off_book = months.period[touched.after], months.stage[touched.after] == 0
            roster.note_postings(self.draft, accounts.fields, touched.account, since, latest, off_book)

    def _whole_histories(self, ids: Texts) -> States:
        return self.fetch(ids, np.zeros(len(ids), np.int64)).states


def _aside(work: Callable[[], Packed], rows: int) -> Callable[[], Packed]:
    """Starts compiled work on many rows in another thread, where it can have the other core. Call for its result."""
    if rows < _WORTH_A_THREAD:
        return work
    thread = ThreadPoolExecutor(1, "packing")
    started = thread.submit(work)
    thread.shutdown(wait=False)
    return started.result


def _number(ids: Texts) -> tuple[Packed, Ints, Ints]:
    """The distinct accounts' fields in order of appearance, each id's position among them, and each one's first row."""
    fields = keyed_fields(ACCOUNT, ids.tolist())
    position, first = number_texts(fields.buffer, fields.bounds[:-1], np.diff(fields.bounds))
    return fields if len(first) == len(ids) else fields.take(first[position] == np.arange(len(ids))), position, first
