"""The parts that every strategy shares: the space, the population, PCX and the loop."""
