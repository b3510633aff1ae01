"""Which accounts each borrower has. The hash keeps that only when staging by borrower."""

from collections import defaultdict
from itertools import compress
from json.encoder import encode_basestring_ascii

import numpy as np
from pydantic_core import from_json

from processors.columnar.buffers import joined_texts, number_texts
from processors.columnar.table import Flags, Ints
from processors.domain.events import Events, borrower_ids
from processors.domain.months import States, latest_of
from processors.domain.periods import NEVER
from state.formats.fields import BORROWER, keyed_fields
from state.storage.store import Draft

Members = dict[str, list[str]]
"""Accounts by borrower."""
_NAMES = ("account_id", "borrower_id")


def members_of(draft: Draft, events: Events) -> Members:
    """The accounts that each of the events' borrowers already has."""
    borrowers = list(dict.fromkeys(borrower_ids(events).tolist()))
    stored = draft.get(keyed_fields(BORROWER, borrowers))
    members = from_json(b"[%b]" % b",".join(filter(None, stored)), cache_strings=False)
    return dict(zip(compress(borrowers, stored), members, strict=True))


def borrower_numbers(states: States, events: Events) -> Ints:
    """A number for the borrower of each event, then for that of each account already known."""
    known = states.counts > 0
    names = np.full(len(known), "", object)
    names[known] = borrower_ids(latest_of(states, *_NAMES))
    buffer, bounds = joined_texts([*borrower_ids(events).tolist(), *names.tolist()])
    return number_texts(buffer, bounds[:-1], np.diff(bounds))[0]


def enrol(draft: Draft, members: Members, before: States, changes: States) -> None:
    """The accounts that have got their first month join the `members` of their borrowers."""
    latest = latest_of(changes, *_NAMES).take(_has_no_month(before)[changes.counts > 0])
    joined = defaultdict(list)
    for borrower, account in zip(borrower_ids(latest).tolist(), latest.account_id.tolist(), strict=True):
        joined[borrower].append(account)
    _write(draft, {each: members.get(each, []) + new for each, new in joined.items()})


def strike_off_withdrawn(draft: Draft, before: States, changes: States) -> None:
    """An account whose months were all withdrawn may come back under another borrower."""
    strike_off(draft, latest_of(before).take((changes.counts > 0) & _has_no_month(changes)))


def strike_off(draft: Draft, gone: Events) -> None:
    ids = set(gone.account_id.tolist())
    _write(draft, {name: list(set(members) - ids) for name, members in members_of(draft, gone).items()})


def _write(draft: Draft, households: Members) -> None:
    fields = keyed_fields(BORROWER, list(households))
    members = (", ".join(map(encode_basestring_ascii, sorted(each))) for each in households.values())
    lists = [f"[{each}]".encode() if each else b"" for each in members]
    draft.put(fields, draft.get(fields), lists)


def _has_no_month(states: States) -> Flags:
    none = np.ones(len(states.counts), np.bool_)
    none[states.counts > 0] = latest_of(states, "period").period == NEVER
    return none
