"""What `Adaptive` does with more workers than a run can use."""
