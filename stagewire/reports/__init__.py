"""Reports, made from the running totals."""
