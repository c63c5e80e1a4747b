"""Methods that search for one best point."""
