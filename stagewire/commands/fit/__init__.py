"""Fit a PD model or a credit cycle, as plain data that a pack names."""
