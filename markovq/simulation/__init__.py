"""Samplers and estimates. They never import the solvers that they are judged by."""
