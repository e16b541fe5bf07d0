"""Orthonormal polynomials, expansions in them, and interpolation on grids."""
