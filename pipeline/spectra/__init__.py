"""The effective permittivity against wavelength.

`api` checks the arguments, and `result` is what users get. `two_phases` and `many_phases` drive the
two methods on a `Setup` of `inputs`, whose tasks `runner` places.
"""
