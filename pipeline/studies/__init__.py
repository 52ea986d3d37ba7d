"""The paper's experiments, and the same kind of sweep on any medium. See docs/studies.md.

`paper` and `api` plan a study, which checks every configuration. `runner` then takes the rows
that the study's `folder` has no record of, and `measurement` computes each one.
"""
