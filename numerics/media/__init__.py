"""Model problems, and what can be read off a medium before it is solved.

`models` gives values and sources to the shapes that `geometry` draws. `interfaces` looks for the
shapes that make a problem ill-posed, and `findings` words them.
"""
