"""`minimize`: the ask/tell loop with workers, time limits, signals, saving and progress."""
