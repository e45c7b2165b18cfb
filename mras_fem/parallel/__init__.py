"""Many runs: processes, Dask, and the store of finished ones."""
