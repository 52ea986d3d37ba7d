"""TIFF: the `reader`, the check of a file's `structure`, and what its `metadata` mean."""
