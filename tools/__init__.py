"""Benchmarks and developer scripts. Run one as `python -m tools.NAME`."""
