"""Optimistic transactions: read, decide, then write everything or nothing."""

import random
import time
from collections.abc import Callable, Mapping
from typing import Protocol, TypeVar

from seqtol_services.model.errors import UnavailableError
from seqtol_services.runtime.database import Argument, Database

_T = TypeVar("_T")
_ATTEMPTS = 40
_stamps = random.Random()  # not the shared generator, which an embedding program may seed
_STAMP_BYTES = 9  # the tag and the value of a record's first field

# ARGV: the number of keys to check; for each, its index, a number of fields, the fields, and the stamps that were
# read; then for each write, its number of arguments, its command, a key's index and the arguments.
_COMMIT = f"""
local at = 2
for _ = 1, ARGV[1] + 0 do
  local key, count = KEYS[ARGV[at] + 0], ARGV[at + 1] + 0
  for field = at + 2, at + 1 + count do
    local value = redis.call('HGET', key, ARGV[field]) or ''
    if string.sub(value, 1, {_STAMP_BYTES}) ~= ARGV[field + count] then return 0 end
  end
  at = at + 2 + 2 * count
end
while ARGV[at] do
  local last = at + 2 + ARGV[at]
  redis.call(ARGV[at + 1], KEYS[ARGV[at + 2] + 0], unpack(ARGV, at + 3, last))
  at = last + 1
end
return 1
"""


class Stamped(Protocol):
    stamp: int

    def SerializeToString(self) -> bytes: ...


class OvertakenError(Exception):
    """Someone else changed what the transaction read. Nothing was written."""


class Transaction:
    """Writes to keys of one hash tag, which take effect only if the records they rest on are unchanged.

    A commit that reaches Redis twice fails its own check the second time, so it cannot count twice.
    """

    def __init__(self, database: Database) -> None:
        self.database = database
        self._keys: dict[str, int] = {}
        self._checks: dict[str, dict[str, bytes | None]] = {}
        self._writes: list[Argument] = []

    def check(self, key: str, read: Mapping[str, bytes | None]) -> None:
        """Makes the commit depend on each field of a hash still holding the record that was read, or still none."""
        self._checks.setdefault(key, {}).update(read)

    def replace(self, key: str, field: str, read: bytes | None, record: Stamped) -> bytes:
        """Returns what is to be stored."""
        # Random stamps, unlike counted ones, cannot repeat after a failover has dropped a write.
        record.stamp = _stamps.getrandbits(64) | 1
        self.check(key, {field: read})
        self.write("HSET", key, field, value := record.SerializeToString())
        return value

    def write(self, command: str, key: str, *arguments: Argument) -> None:
        self._writes += (len(arguments), command, self._index(key), *arguments)

    def commit(self) -> None:
        arguments: list[Argument] = [len(self._checks)]
        for key, read in self._checks.items():
            arguments += (self._index(key), len(read), *read)
            arguments += [value[:_STAMP_BYTES] if value else b"" for value in read.values()]
        arguments += self._writes
        if not self.database.script(_COMMIT, list(self._keys), arguments, write=True):
            raise OvertakenError

    def _index(self, key: str) -> int:
        return self._keys.setdefault(key, len(self._keys) + 1)


def until_committed(attempt: Callable[[], _T]) -> _T:
    """Runs `attempt`, which reads afresh each time, until no other writer overtakes it."""
    for failures in range(_ATTEMPTS):
        try:
            return attempt()
        except OvertakenError:
            time.sleep(random.random() * 0.001 * min(failures, 20))
    raise UnavailableError("too many calls are changing the same part or tool; send the request again")
