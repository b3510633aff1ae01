"""Ids that come back in another spelling, and would so open a second account for one loan."""

import logging
from collections.abc import Callable, Iterable

import polars as pl

from processors.errors import StagewireError
from processors.parsing.spelling import likeness

log = logging.getLogger(__name__)

_SHOWN = 5
_IDS_AT_ONCE = 2_000_000


def respellings(
    months: Callable[[], Iterable[pl.Series]], known: Iterable[str] | None, spelling: str | None
) -> dict[str, str]:
    """From each month's ids, the new ones that stand in for a like one. They stop the work, unless `spelling` says.

    `known` has the book's ids, and is None where the book cannot be seen.
    """
    if spelling == "first_seen" and known is None:
        raise StagewireError('spelling = "first_seen" needs the book of `run`; give upper, lower or digits instead')
    if spelling == "exact":
        return {}
    in_book = pl.Series(known or [], dtype=pl.String)
    if not _are_any_alike(in_book, months()):
        return {}
    seen = _alike(in_book)
    respelt: dict[str, str] = {}
    twins: dict[str, str] = {}
    for ids in (each.drop_nulls() for each in months()):
        new = _alike(ids.filter(~ids.is_in(seen["id"].implode())).unique())
        if new.is_empty():
            continue
        earlier = new.join(seen, on="like").sort("id", "id_right")
        absent = earlier.filter(~pl.col("id_right").is_in(ids.implode())) if earlier.height else earlier
        if (
            spelling == "first_seen"
            and (several := absent.filter(pl.col("id").is_duplicated() | pl.col("id_right").is_duplicated())).height
        ):
            raise StagewireError(
                f"account_id {several[0, 'id']!a} and others like it match in more than one way; mend them in the tape"
            )
        respelt |= dict(absent.select("id", "id_right").rows())
        new = new.filter(~pl.col("id").is_in(absent["id"].implode()))
        seen = pl.concat([seen, new])
        beside = (
            new.join(seen, on="like")
            .filter(pl.col("id") != pl.col("id_right"))
            .sort("id")
            .unique("like", keep="first", maintain_order=True)
        )
        twins |= dict(beside.select("id", "id_right").rows())
    if respelt and spelling != "first_seen":
        raise StagewireError(
            f"account_id: {len(respelt):,} of the tape's ids are new, but look like accounts that it leaves out: "
            f"{_pairs(respelt, 'for')}. "
            'Nothing was booked. In a mapping, give account_id = { column = "NAME", spelling = "first_seen" } if they '
            'are the same loans, or spelling = "exact" if they are not'
        )
    if respelt:
        log.info("account_id: %s of the ids are read as first seen: %s", f"{len(respelt):,}", _pairs(respelt, "as"))
    if twins:
        log.warning(
            "account_id: these differ only in their spelling, and are taken as different loans: %s",
            _pairs(twins, "and"),
        )
    return respelt


def _are_any_alike(known: pl.Series, months: Iterable[pl.Series]) -> bool:
    """Seldom, and then the months need not be compared one by one."""
    for ids in months:
        known = pl.concat([known, ids.drop_nulls()])
        if len(known) > _IDS_AT_ONCE:
            known = known.unique()
    known = known.unique()
    return likeness(known).n_unique() < len(known)


def _alike(ids: pl.Series) -> pl.DataFrame:
    return pl.DataFrame({"id": ids, "like": likeness(ids)})


def _pairs(pairs: dict[str, str], word: str) -> str:
    """With escapes, since the two may look the same."""
    shown = [f"{one!a} {word} {other!a}" for one, other in list(pairs.items())[:_SHOWN]]
    return ", ".join(shown) + " and more" * (len(pairs) > _SHOWN)
