"""The precision targets by which a run on a BBOB function is scored."""

import numpy as np

TARGETS = np.logspace(2, -8, 51)
