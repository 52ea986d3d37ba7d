"""What all discretisations of the pixel grid have in common.

Start with `grid` and `operator`. `laplacian` is the fast Poisson solver, `sector` bounds an error
from its residual, and `islands` finds the connected parts of a conductor.
"""
