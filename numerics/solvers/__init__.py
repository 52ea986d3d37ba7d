"""Solving A u = b to a tolerance, with a bound or an estimate of the error.

`fourier` controls conjugate gradients, `iterative` controls GMRES with any preconditioner, and
`direct` factorises. `tiered` adds insulators and extreme contrasts to the last two, and `proof`
replaces their estimate by a bound.
"""
