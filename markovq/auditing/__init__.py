"""Judging an estimator: its exact variance, and its agreement with the truth."""
