"""The record: an append-only, hash-chained list of events in SQLite, which is also the outbox."""
