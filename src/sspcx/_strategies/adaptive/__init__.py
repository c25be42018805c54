"""The default strategy: the same four plans, choosing their own settings."""
