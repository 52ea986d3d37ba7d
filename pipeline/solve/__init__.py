"""From a problem or a store, and its loads, to solutions.

Start with `methods`, which chooses among `multiscale`, `fourier` and `direct`. Each of those is a
`Method` of `job`. `basis` and `solution` are the two classes that users hold.
"""
