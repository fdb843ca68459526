"""Tables and queries. Constraints hold the invariants, on SQLite and on Postgres alike."""
