"""What `watch` keeps on disk: its place in the source, and the readings that the server does not have yet."""

import json
import sqlite3
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from seqtol._ingest.local_database import opened
from seqtol.errors import FileError
from seqtol.readers import Reading

_SCHEMA = """
CREATE TABLE IF NOT EXISTS places (name TEXT PRIMARY KEY, place TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS entries (id INTEGER PRIMARY KEY AUTOINCREMENT, entry TEXT NOT NULL);
"""


class Entry(NamedTuple):
    """Readings that came together, or with `fault` the news that some could not be read."""

    source: str
    readings: list[Reading]
    fault: str = ""
    stamp: str = ""  # tells whether the source is still what it was when it was read
    appended: bool = False  # the readings continue a file that was read before


class Spool:
    """A place and the entries that led to it are saved in one transaction, so a crash loses neither."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = FileLock(path.with_suffix(".lock"), timeout=0)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
            self._database = opened(path, _SCHEMA)
            rows = self._database.execute("SELECT name, place FROM places")
            self.places: dict[str, Any] = {json.loads(name): json.loads(place) for name, place in rows}
        except Timeout:
            raise FileError(
                path, None, "another `seqtol watch` has this plan and source; stop it first"
            ) from None
        except (OSError, sqlite3.Error) as error:
            cause = f"cannot be opened ({error}); set SEQTOL_DATA_DIR to a folder that you can write"
            raise FileError(path, None, cause) from None

    def close(self) -> None:
        self._database.close()
        self._lock.release()

    def advance(self, name: str, place: Any, *entries: Entry) -> None:
        """Saves the place in one source, or with None forgets it, and queues what was found on the way."""
        key = json.dumps(name)  # a file's name need not be valid Unicode
        with self._database:
            if place is None:
                self._database.execute("DELETE FROM places WHERE name = ?", (key,))
            else:
                self._database.execute("REPLACE INTO places VALUES (?, ?)", (key, json.dumps(place)))
            rows = [(json.dumps(entry),) for entry in entries]
            self._database.executemany("INSERT INTO entries (entry) VALUES (?)", rows)
        if place is None:
            self.places.pop(name, None)
        else:
            self.places[name] = place

    def __len__(self) -> int:
        return int(self._database.execute("SELECT count(*) FROM entries").fetchone()[0])

    def first(self) -> Entry | None:
        row = self._database.execute("SELECT entry FROM entries ORDER BY id LIMIT 1").fetchone()
        if row is None:
            return None
        source, readings, *rest = json.loads(row[0])
        return Entry(source, [Reading(*reading) for reading in readings], *rest)

    def drop_first(self) -> None:
        with self._database:
            self._database.execute("DELETE FROM entries WHERE id = (SELECT min(id) FROM entries)")
