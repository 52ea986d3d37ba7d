"""Step 2 of the method: BΦ = U on each element's patch.

Start with `columns`. It takes the fast path, `condensed`, by `multifrontal` elimination, and falls
back on one sparse system, `bordered`.
"""
