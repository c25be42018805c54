"""Measurements by probes around a point, and the driver that they share."""
