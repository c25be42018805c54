"""What is learnt from results. It knows no strategy, phase or host."""
