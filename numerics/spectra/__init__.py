"""The effective σ of one geometry for many sets of materials, with a proven error.

A = Σ ε_p K_p, and the K_p do not depend on the materials. `mixtures` applies them, and
`cut_mixture` those of cut cells. `haydock` serves two phases, on the slabs of `pencil`, and
`reduced_basis` any number. `bounds` is what both know of their error.
"""
