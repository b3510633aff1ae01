"""What Stagewire is measured against. Each runs as a process of its own, and prints `seconds` with its time."""
