"""Measures epidrift beside its peers. `python -m benchmarks [ROW ...]` runs it, and docs/performance.md explains it."""
