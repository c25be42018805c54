"""The numbers of pymoo's constrained problems g1 to g24.

g20 and g22 are left out: no feasible point of the first is known, and hardly any of the second.
"""

PROBLEMS = [number for number in range(1, 25) if number not in (20, 22)]
TOLERANCE = 1e-4  # of an equality, as in pymoo
