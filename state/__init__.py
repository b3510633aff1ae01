"""Account state and running totals in Redis."""
