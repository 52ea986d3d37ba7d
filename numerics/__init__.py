"""Arrays in, arrays out: the mathematics of docs/method.md, one folder per step.

`fem` and `volumes` discretise the problem on `grids`, and `solvers` solve it by the methods in
`krylov`. The multiscale method is `elements`, `patches`, `coarse` and `schwarz`, in that order.
"""
