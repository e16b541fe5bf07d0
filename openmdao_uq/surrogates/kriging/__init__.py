"""Gaussian-process regression (kriging) of values and gradients, for a fit that must be local."""
