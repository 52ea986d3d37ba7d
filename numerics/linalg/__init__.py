"""Linear algebra that knows no grid.

`sparse_direct` has the sparse solvers. `band`, `dense` and `vectors` are the small kernels,
compiled by `jit` and vectorised by `lanes`.
"""
