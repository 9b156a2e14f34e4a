"""Simulated problems to fit with no starts, by kind. `benchmarks.no_starts` runs them."""
