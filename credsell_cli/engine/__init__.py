"""Where work runs: threads, shards on disk, sorting, and Dask."""
