BEGIN TRANSACTION;
CREATE TABLE receipts (head TEXT, path TEXT, stamp TEXT, count INTEGER, digest TEXT);
INSERT INTO "receipts" VALUES('dc9b9d9a5b5a7326ec96859b856c3ca0de6a7b597ca4bed5d50f527ae8a1af92','((''hub'', ''''), ''/cmm/a.csv'')','61:7',1,'dc9b9d9a5b5a7326ec96859b856c3ca0de6a7b597ca4bed5d50f527ae8a1af92');
CREATE INDEX by_head ON receipts (head);
CREATE INDEX by_path ON receipts (path);
COMMIT;
PRAGMA user_version = 1;
