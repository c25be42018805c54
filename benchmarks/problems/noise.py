"""Six BBOB functions with added normal noise."""

import numpy as np

from benchmarks.contenders import LOWER, UPPER

DIM = 5
DEVIATIONS = {1: 1, 7: 1, 8: 10, 10: 100, 14: 0.1, 17: 0.5}  # of the noise, by function
BOUNDS = np.tile([LOWER, UPPER], (DIM, 1))
