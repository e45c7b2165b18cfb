"""The article's benchmarks, one run of them, and studies over many runs."""
