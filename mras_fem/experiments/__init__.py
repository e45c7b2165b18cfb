"""Whole runs: the benchmarks, a user's recording, and studies over many runs."""
