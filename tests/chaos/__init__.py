"""A simulated book through real servers under seeded faults. docs/guarantee.md has the method."""
