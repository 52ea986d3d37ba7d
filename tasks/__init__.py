"""What a worker runs: read from the store, call the numerics, write one tile.

`offline` has the tasks of a build, and `online` and `coarse` those of a solve.
"""
