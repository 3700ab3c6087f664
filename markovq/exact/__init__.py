"""Solvers. They never import the simulators, so that agreement between the two means something."""
