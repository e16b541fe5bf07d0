"""Derivatives of an output's statistics with respect to each input's mean and std."""
