"""The article's benchmarks and studies."""
