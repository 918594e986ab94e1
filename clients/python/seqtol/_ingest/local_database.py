"""The SQLite files that a shop-floor computer keeps."""

import sqlite3
from pathlib import Path

from seqtol.errors import FileError

FORMAT_VERSION = 1


def opened(path: Path, schema: str) -> sqlite3.Connection:
    """Creates the file and what `schema` describes, if they are absent."""
    path.parent.mkdir(parents=True, exist_ok=True)
    database = sqlite3.connect(path)
    try:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise FileError(path, None, "is from a newer seqtol; upgrade this one")
        if version < FORMAT_VERSION:
            database.executescript(f"{schema} PRAGMA user_version = {FORMAT_VERSION};")
    except BaseException:
        database.close()
        raise
    return database
