"""The Zarr basis store and users' files. Nothing here knows about Dask."""
