"""The PD model families. Each turns a tape or a small table into a term structure that a pack can name."""
