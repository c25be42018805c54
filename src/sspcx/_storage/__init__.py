"""The stored form of a search, in files and in pickles."""
