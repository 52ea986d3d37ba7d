"""The problem on the pixel grid, A u = b, in Q1 finite elements.

Start with `problem`, the one object that says what is solved, and `loads`. `q1` has the cell
matrices, and `stencil` applies them.
"""
