"""Model problems, and what can be read off a medium before it is solved.

`models` gives values and sources to the shapes that `geometry` draws. `interfaces` looks for the
shapes that make a problem ill-posed, and `findings` words them. `cuts` gives the cells that a
picture's surfaces cross, with `smoothing` and `surfaces`, and `laminates` their σ.
"""
