"""The trust-region method of a local run, for up to 100 coordinates and for more."""
