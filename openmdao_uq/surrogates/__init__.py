"""Cheap models that know their own error, and how to make them from runs."""
