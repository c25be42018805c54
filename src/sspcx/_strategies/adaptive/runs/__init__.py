"""The kinds of run of `Adaptive`, one a file. Each reports events, and never chooses the next."""
