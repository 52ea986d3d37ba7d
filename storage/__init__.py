"""All that is on disk: the Zarr store of a basis, other unfinished work, and users' own files.

Start with `layout`, which says what a store holds. `store` reads it, and `update` writes it.
`archive` keeps spectra, checkpoints and studies. `files` and `materials` read what users bring.
"""
