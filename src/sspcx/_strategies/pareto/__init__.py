"""The search for several objectives, which `Adaptive` runs in place of its own."""
