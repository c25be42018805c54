"""The region inside the constraints that have `keep_feasible`, and the ways into it."""
