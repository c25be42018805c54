"""The model for over 100 coordinates, where a fit from scratch for each step is too dear."""
