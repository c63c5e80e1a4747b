"""One file a row. Each has `measure(setting)`, which yields its lines of the table."""
