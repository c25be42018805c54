"""The two ways to configure the loop: `Classic` and `Adaptive`."""
