"""sspcx beside other optimizers, and beside other versions of itself: `python -m benchmarks`."""
