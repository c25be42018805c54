"""The paper: the population, PCX, mutation, the four plans and the steady-state loop."""
