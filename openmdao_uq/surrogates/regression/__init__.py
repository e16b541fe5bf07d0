"""Fitting a polynomial expansion to runs at any points, with or without gradients."""
