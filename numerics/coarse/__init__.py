"""The coarse space: ΦᵀAΦ in `matrix`, Φᵀb and Φc in `prolongation`, and its solve in `blocks`.

`hats` is the ordinary Q1 coarse grid: the global level above it, and the paper's baseline.
"""
