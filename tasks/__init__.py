"""What a worker runs: read from the store, call the numerics, write one tile.

`offline` has the tasks of a build, and `online` those of a solve.
"""
