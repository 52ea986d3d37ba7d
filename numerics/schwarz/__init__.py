"""The multiscale preconditioner M: overlapping Schwarz around the multiscale coarse space.

Start with `cycle`, the formula of M. `subdomains` cuts the grid and chooses each local solver:
`dissection` in 2D, and `blocks` in 3D. `substructures` has the 2D ones on the skeleton alone.
"""
