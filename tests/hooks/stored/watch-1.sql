BEGIN TRANSACTION;
CREATE TABLE entries (id INTEGER PRIMARY KEY AUTOINCREMENT, entry TEXT NOT NULL);
INSERT INTO "entries" VALUES(1,'["/cmm/a.csv", [["\u00d8-1", "x1", 50.01, "mm", "2026-01-05 08:30:00", 50.0, 49.9, 50.1, 2]], "", "61:7", true]');
CREATE TABLE places (name TEXT PRIMARY KEY, place TEXT NOT NULL);
INSERT INTO "places" VALUES('"a.csv"','{"stamp": "61:7", "count": 1, "digest": "ba0623a88759e58d5f1b2f1eb1f1586bbb64ae809296d9e8cd60bcfe2aa29700"}');
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('entries',1);
COMMIT;
PRAGMA user_version = 1;
