"""The phases of a run. Each says how it fills, generates, learns and ends."""
