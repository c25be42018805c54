"""Measurements by numbered probes around a point: its scales, and finite differences."""
