"""The model of the results so far, which is a part of `Adaptive`'s generation plan."""
