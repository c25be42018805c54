"""`sspcx.plot`. Only `plot.py` is imported without matplotlib."""
