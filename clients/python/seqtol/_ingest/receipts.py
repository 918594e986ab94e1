"""Which files this computer has recorded, so that an old file is told from a new reading of the same value."""

import hashlib
import math
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from seqtol._data_folder import data_folder
from seqtol._ingest.local_database import opened
from seqtol.errors import FileError
from seqtol.readers import Reading

_SCHEMA = """
CREATE TABLE IF NOT EXISTS receipts (head TEXT, path TEXT, stamp TEXT, count INTEGER, digest TEXT);
CREATE INDEX IF NOT EXISTS by_head ON receipts (head);
CREATE INDEX IF NOT EXISTS by_path ON receipts (path);
"""
_CLOCK_TIME = re.compile(r"\d:\d\d:\d\d")


class Origin(NamedTuple):
    """What is known of a file's past. By default its readings are new for certain."""

    repeats: int = 0  # so many of its first readings have been recorded from this very file
    lookalikes: int = 0  # so many may have been copied from an earlier file
    modified: float = math.inf  # in seconds since 1970


class _Receipt(NamedTuple):
    head: str  # a digest of the plan's name and the first reading
    path: str
    stamp: str
    length: int
    digest: str


def stamp(status: os.stat_result) -> str:
    """Changes when a file does."""
    return f"{status.st_size}:{status.st_mtime_ns}"


def stamp_of(path: Path) -> str:
    try:
        return stamp(path.stat())
    except OSError:
        return ""


class Receipts:
    """`part` is the part that the user names in place of the files'. A dry run stores nothing."""

    def __init__(self, plan: str, part: str = "", *, dry_run: bool = False) -> None:
        self._path = data_folder() / "receipts.sqlite"
        self._subject = plan, part
        self._dry_run = dry_run
        self._unstored: list[_Receipt] = []

    def origin(self, source: str, stamp: str, readings: list[Reading]) -> Origin:
        own = self._receipt(source, stamp, readings)
        known = []
        if self._path.exists():
            with self._opened() as database:
                query = "SELECT * FROM receipts WHERE head = ? OR path = ? ORDER BY rowid"
                known = [_Receipt(*row) for row in database.execute(query, own[:2])]
        known += self._unstored
        before = next((receipt for receipt in reversed(known) if receipt.path == own.path), None)
        digests = self._digests(readings, {receipt.length for receipt in known})
        timed = all(_CLOCK_TIME.search(reading.time) for reading in readings if reading.characteristic)
        repeats = lookalikes = 0
        for receipt in known:
            if digests.get(receipt.length) == receipt.digest:
                lookalikes = max(lookalikes, receipt.length)
                has_grown = receipt is before and receipt.length < len(readings)
                if timed or has_grown or (receipt.path, receipt.stamp) == (own.path, stamp):
                    repeats = max(repeats, receipt.length)
        # A file that sums up several parts, or that has gained readings anywhere, may hold old ones in any place.
        if len({reading.part for reading in readings}) > 1 or (before and before.length < len(readings)):
            lookalikes = len(readings)
        return Origin(repeats, lookalikes, int(stamp.partition(":")[2] or 0) / 1e9)

    def add(self, source: str, stamp: str, readings: list[Reading]) -> None:
        """Call once a file is recorded."""
        receipt = self._receipt(source, stamp, readings)
        if self._dry_run:
            self._unstored.append(receipt)
            return
        with self._opened() as database:
            database.execute("INSERT INTO receipts VALUES (?, ?, ?, ?, ?)", receipt)

    def _receipt(self, source: str, stamp: str, readings: list[Reading]) -> _Receipt:
        digests = self._digests(readings, {1, len(readings)})
        path = ascii((self._subject, os.path.realpath(source)))
        return _Receipt(digests[1], path, stamp, len(readings), digests[len(readings)])

    def _digests(self, readings: list[Reading], lengths: set[int]) -> dict[int, str]:
        """Of the first so many readings, for each of `lengths`."""
        running, digests = hashlib.sha256(ascii(self._subject).encode()), {}
        for length, reading in enumerate(readings, 1):
            running.update(ascii(reading[:5]).encode())
            if length in lengths:
                digests[length] = running.hexdigest()
        return digests

    @contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(opened(self._path, _SCHEMA)) as database, database:
                yield database
        except (OSError, sqlite3.Error) as error:
            cause = f"cannot be kept ({error}); set SEQTOL_DATA_DIR to a folder that you can write"
            raise FileError(self._path, None, cause) from None
