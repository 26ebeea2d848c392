"""An append-only, hash-chained list of events in SQLite, from which the daemon also publishes."""
