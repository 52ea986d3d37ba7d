"""The Krylov methods `cg`, `gmres` and `lanczos`, on the distributed vectors of `vectors`.

Each only takes steps. When to stop, and how large the error is, is decided in `solvers`.
"""
