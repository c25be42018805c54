"""The chain from each released format to the next. Each link maps JSON data to JSON data."""
