"""A partition's state as one Redis hash, read against its stamp and written in one atomic step."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple, Protocol

from processors.columnar.buffers import Packed
from processors.columnar.packed_map import PackedMap
from processors.errors import StagewireError
from state.client.resp import in_turn, read_hash
from state.formats.fields import ACCOUNT_BYTES
from state.storage.changes import Changes, kinds_of
from state.storage.digest import digest_of
from state.storage.lookups import FEED_LENGTHS, Feeds, Lookups, counts_key, feed_key, lookup_keys

if TYPE_CHECKING:
    import redis

STATE_FORMAT = 1
STAMP = b"stamp"
_SCANNED = 20_000


class Stamp(NamedTuple):
    """How far a partition has got: its next offset, and the sum of its fields' hashes modulo 2^64."""

    offset: int = 0
    digest: int = 0


class StaleStampError(Exception):
    """Redis is not where this work began: another worker wrote to it, or it lost writes."""


class Store(Protocol):
    def stamp(self) -> Stamp: ...

    def read(self, fields: Sequence[bytes]) -> tuple[Stamp, Sequence[bytes]]:
        """The stamp and the fields at one instant. A field that does not exist is empty."""

    def write(self, changes: Changes, old: Stamp, new: Stamp, lookups: Lookups | None = None) -> None:
        """Write everything or, unless the stamp is still the old one, nothing."""

    def scan(self, prefix: bytes) -> Iterator[dict[bytes, bytes]]:
        """The fields that start so, a part at a time, each once. Writes may land between parts."""


class RedisStore:
    def __init__(self, client: "redis.Redis", prefix: str, partition: int) -> None:
        self.client = client
        self.key = f"{{{prefix}:{partition}}}"

    def stamp(self) -> Stamp:
        return self.read([])[0]

    def read(self, fields: Sequence[bytes]) -> tuple[Stamp, Sequence[bytes]]:
        stamp, values = read_hash(self.client, self.key, STAMP, fields)
        return _parse_stamp(stamp), values

    def write(self, changes: Changes, old: Stamp, new: Stamp, lookups: Lookups | None = None) -> None:
        from redis import WatchError  # a book in memory does without the client

        # Redis does not roll a transaction back, so all that the calculation reads goes in one HSET.
        with self.client.pipeline(transaction=True) as transaction:
            transaction.watch(self.key)
            if _parse_stamp(transaction.execute_command("HGET", self.key, STAMP)) != old:
                raise StaleStampError
            transaction.multi()
            stamp = b"%d:%d:%d" % (STATE_FORMAT, *new)
            pairs = chain.from_iterable(in_turn(self.client, *part) for part in changes.parts())
            transaction.execute_command("HSET", self.key, STAMP, stamp, *pairs)
            if emptied := changes.emptied():  # a field's name may hold an account's id
                transaction.execute_command("HDEL", self.key, *emptied)
            if old == Stamp():
                transaction.execute_command("DEL", *lookup_keys(self.key))  # those of a hash that was lost
            if lookups:
                lookups.queue(self.client, transaction, self.key)
            try:
                transaction.execute()
            except WatchError:
                raise StaleStampError from None

    def read_feeds(self) -> tuple[Stamp, Feeds]:
        """The stamp and the feeds at one instant."""
        with self.client.pipeline(transaction=True) as transaction:
            transaction.execute_command("HGET", self.key, STAMP)
            transaction.hgetall(counts_key(self.key))
            for name in FEED_LENGTHS:
                transaction.lrange(feed_key(self.key, name), 0, -1)
            stamp, counts, *lists = transaction.execute()
        latest = {name: records[::-1] for name, records in zip(FEED_LENGTHS, lists, strict=True) if records}
        return _parse_stamp(stamp), Feeds(counts=counts, latest=latest)

    def scan(self, prefix: bytes) -> Iterator[dict[bytes, bytes]]:
        cursor: int | None = None
        seen: set[bytes] = set()
        while cursor != 0:
            cursor, found = self.client.execute_command(
                "HSCAN", self.key, cursor or 0, "MATCH", prefix + b"*", "COUNT", _SCANNED
            )
            yield {field: value for field, value in found.items() if field not in seen}
            seen.update(found)


class MemoryStore:
    """For calculations that keep nothing, and so need no lookups."""

    def __init__(self) -> None:
        self._accounts = PackedMap()
        self._others: dict[bytes, bytes] = {}
        self._stamp = Stamp()

    def stamp(self) -> Stamp:
        return self._stamp

    def read(self, fields: Sequence[bytes]) -> tuple[Stamp, Sequence[bytes]]:
        if _are_packed_accounts(fields):
            return self._stamp, self._accounts.get(Packed.of(fields))
        values = [self._others.get(field, b"") for field in fields]
        if accounts := [field for field in fields if field.startswith(ACCOUNT_BYTES)]:
            found = dict(zip(accounts, self._accounts.get(Packed.of(accounts)), strict=True))
            values = list(map(found.get, fields, values))
        return self._stamp, values

    def write(self, changes: Changes, old: Stamp, new: Stamp, lookups: Lookups | None = None) -> None:
        if old != self._stamp:
            raise StaleStampError
        for fields, values in changes.parts():
            if not _are_packed_accounts(fields):
                accounts = self._set_others(dict(zip(fields, values, strict=True)))
                fields, values = list(accounts), list(accounts.values())
            if fields:
                self._accounts.put(Packed.of(fields), Packed.of(values))
        self._stamp = new

    def scan(self, prefix: bytes) -> Iterator[dict[bytes, bytes]]:
        if others := {field: value for field, value in self._others.items() if field.startswith(prefix)}:
            yield others
        for part in self._accounts.items(_SCANNED) if ACCOUNT_BYTES.startswith(prefix[: len(ACCOUNT_BYTES)]) else ():
            yield {field: value for field, value in zip(*part, strict=True) if value and field.startswith(prefix)}

    def _set_others(self, changed: dict[bytes, bytes]) -> dict[bytes, bytes]:
        """Returns the accounts among them."""
        accounts = {}
        for field, value in changed.items():
            if field.startswith(ACCOUNT_BYTES):
                accounts[field] = value
            elif value:
                self._others[field] = value
            else:
                self._others.pop(field, None)
        return accounts


def _are_packed_accounts(fields: Sequence[bytes]) -> bool:
    return isinstance(fields, Packed) and kinds_of(fields) == kinds_of([ACCOUNT_BYTES])


class AsItStands:
    """A store that workers may be writing to, for a draft that is never committed and need not be of one instant."""

    def __init__(self, store: Store) -> None:
        self.store, self._stamp = store, store.stamp()

    def stamp(self) -> Stamp:
        return self._stamp

    def read(self, fields: Sequence[bytes]) -> tuple[Stamp, Sequence[bytes]]:
        return self._stamp, self.store.read(fields)[1]

    def write(self, changes: Changes, old: Stamp, new: Stamp, lookups: Lookups | None = None) -> None:
        raise StaleStampError

    def scan(self, prefix: bytes) -> Iterator[dict[bytes, bytes]]:
        return self.store.scan(prefix)


class Draft:
    """Changes to a partition on top of one stamp. Every read checks that the store is still at it."""

    def __init__(self, store: Store, start: Stamp) -> None:
        self.store = store
        self.start = start
        self.changes = Changes()
        self.digest = start.digest
        self.lookups = Lookups()
        self.keeps_lookups = not isinstance(store, MemoryStore)

    def get(self, fields: Sequence[bytes]) -> Sequence[bytes]:
        stamp, values = self.store.read(fields)
        if stamp != self.start:
            raise StaleStampError
        return self.changes.over(fields, values)

    def put(self, fields: Sequence[bytes], old: Sequence[bytes], new: Sequence[bytes]) -> None:
        """Replace what `get` returned. An empty value deletes."""
        self.digest = (self.digest + digest_of(fields, new) - digest_of(fields, old)) % 2**64
        self.changes.add(fields, new)

    def names(self, prefix: bytes) -> list[bytes]:
        """Every field that starts so, in order. It goes through the whole hash."""
        found = {name for part in self.store.scan(prefix) for name, value in part.items() if value}
        self.get([])
        drafted = (name for names, _ in self.changes.parts() for name in names)
        return sorted(found.union(name for name in drafted if name.startswith(prefix)))

    def stamp_at(self, offset: int) -> Stamp:
        return Stamp(offset, self.digest)

    def commit(self, offset: int) -> Stamp:
        self.store.write(self.changes, self.start, self.stamp_at(offset), self.lookups)
        return self.stamp_at(offset)


def _parse_stamp(stored: bytes | None) -> Stamp:
    if not stored:
        return Stamp()
    version, _, rest = stored.partition(b":")
    if version != b"%d" % STATE_FORMAT:
        raise StagewireError(
            f"Redis holds state in format {version.decode(errors='replace')}, and this release reads format "
            f"{STATE_FORMAT}; upgrade Stagewire"
        )
    if not re.fullmatch(b"[0-9]+:[0-9]+", rest):
        raise StagewireError("a partition's stamp in Redis is damaged; delete its key for a replay")
    return Stamp(*map(int, rest.split(b":")))
