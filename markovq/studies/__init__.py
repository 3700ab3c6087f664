"""What is done with a model: solve, simulate, check, audit, sweep, size, plot."""
