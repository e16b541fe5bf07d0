"""Saved results and the run store. Both formats are versioned data, and never pickle."""
