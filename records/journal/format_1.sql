-- The record. `payload` is the event as published. `evidence` is what stands behind it: raw readings,
-- a run's plan, a result document. `hash` covers both and the hash before it.
CREATE TABLE events (
    seq INTEGER PRIMARY KEY,
    type TEXT NOT NULL,
    run_id TEXT,
    payload TEXT NOT NULL,
    evidence TEXT,
    hash TEXT NOT NULL
);
CREATE INDEX events_of_run ON events (run_id, seq) WHERE run_id IS NOT NULL;
CREATE TRIGGER events_are_never_changed BEFORE UPDATE ON events
BEGIN SELECT RAISE(ABORT, 'the journal is append-only'); END;
CREATE TRIGGER events_are_never_deleted BEFORE DELETE ON events
BEGIN SELECT RAISE(ABORT, 'the journal is append-only'); END;

-- Indexes for look-up, written with the events from which they follow.
CREATE TABLE runs (
    started_seq INTEGER PRIMARY KEY,
    run_id TEXT NOT NULL UNIQUE,
    state TEXT NOT NULL,
    balance TEXT NOT NULL,
    balances TEXT NOT NULL,  -- JSON
    device_id TEXT NOT NULL,
    kind TEXT NOT NULL,
    nominal_ul REAL NOT NULL,
    procedure TEXT NOT NULL,
    stage TEXT,
    operator TEXT,
    started TEXT NOT NULL,
    ended TEXT,
    verdict TEXT,
    certificate_number TEXT,  -- of its newest document
    valid_seq INTEGER  -- of its run_finished, if the result counts as a calibration of the device
);
-- Any other filter is one scan, newest first. Given an index by date or verdict, SQLite picks it even
-- where nearly all rows match, and is slower.
CREATE INDEX runs_of_device ON runs (device_id, started_seq);

-- For each balance, the last event of each type that begins or ends a run.
CREATE TABLE latest (
    balance TEXT NOT NULL,
    type TEXT NOT NULL,
    seq INTEGER NOT NULL,
    PRIMARY KEY (balance, type)
) WITHOUT ROWID;

-- Apart from `runs`, whose rows stay short so that a list can scan them.
CREATE TABLE run_details (
    started_seq INTEGER PRIMARY KEY,
    device TEXT NOT NULL,  -- JSON, as is the next
    points TEXT
);

CREATE TABLE certificates (
    seq INTEGER PRIMARY KEY,  -- of the event whose evidence holds the document
    number TEXT NOT NULL UNIQUE,
    run_id TEXT NOT NULL,
    replaces TEXT UNIQUE
);
CREATE INDEX certificates_of_run ON certificates (run_id);

CREATE TABLE approvals (
    seq INTEGER PRIMARY KEY,
    number TEXT NOT NULL
);
CREATE INDEX approvals_of_certificate ON approvals (number);

CREATE TABLE checks (
    seq INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    balance TEXT NOT NULL,
    verdict TEXT NOT NULL
);

-- What the lab has said of its devices. The register adds what the runs say.
CREATE TABLE devices (
    device_id TEXT PRIMARY KEY,
    registration TEXT NOT NULL,  -- JSON
    due TEXT,
    due_seq INTEGER NOT NULL  -- of the event that last changed `due`
) WITHOUT ROWID;

-- Working state, which is no record and may be overwritten.
CREATE TABLE answers (
    number INTEGER PRIMARY KEY,
    transaction_id TEXT NOT NULL UNIQUE,
    command TEXT NOT NULL,
    digest TEXT NOT NULL,
    balance TEXT,
    data TEXT NOT NULL
);

CREATE TABLE room_history (
    number INTEGER PRIMARY KEY,
    moment TEXT NOT NULL,
    extremes TEXT NOT NULL
);

CREATE TABLE notes (
    key TEXT PRIMARY KEY,
    value TEXT NOT NULL
);
