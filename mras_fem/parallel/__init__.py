"""Many runs: processes, Dask, and the shelf of finished ones."""
