"""Volumes under a header in text: `nrrd`, `metaimage` and `avizo`, and their common steps.

pynrrd and metaimageio are not used: they inflate a stream whole and follow any data path.
"""
