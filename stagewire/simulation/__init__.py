"""Simulated books, and the backtests and forecasts that take a book through the core."""
