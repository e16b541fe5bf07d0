"""Bayesian updating of a surrogate's inputs from test data."""
