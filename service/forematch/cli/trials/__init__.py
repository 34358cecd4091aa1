"""Comparisons and replays, as functions that take a client. The commands and the benchmarks share them."""
