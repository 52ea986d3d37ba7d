"""Arrays in, arrays out: no Dask and no files. Symbols are those of docs/method.md."""
