"""Public data sets that `--layout` reads as they are published."""
