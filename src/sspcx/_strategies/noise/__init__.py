"""Noise: finding it out, and what the results say in spite of it."""
