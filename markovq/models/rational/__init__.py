"""A model's measures as fractions.

A chain of doubles holds rounded sums and products of the model's keys, so each chain is built again
here from the keys themselves.
"""
