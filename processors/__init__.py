"""Pure calculation on columns: no I/O, no clock. `step.step` is the centre."""
