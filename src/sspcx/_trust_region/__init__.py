"""Steps on a surrogate: the subproblems, the merit function and the radius."""
