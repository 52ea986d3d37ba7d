"""The paper's experiments, and the same kind of sweep on any medium. See docs/studies.md.

`paper` and `comparison` plan a study, which checks every configuration. `runner` then measures the
rows that the study's `folder` has no record of.
"""
