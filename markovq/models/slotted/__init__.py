"""The parts of `SlottedQueue`: its keys, its chains, their solution, and its methods."""
