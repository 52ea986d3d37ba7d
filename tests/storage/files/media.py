"""Small media with no symmetry, so that a flip or a transposition shows."""

import numpy as np

PHASES = {0: -0.01, 85: 2.5, 255: 1.0}
LABELS = np.random.default_rng(0).choice(np.array(list(PHASES), np.uint8), (5, 6, 7))
SIGMA = np.vectorize(PHASES.get)(LABELS)
