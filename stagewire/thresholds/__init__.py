"""Choosing when an account moves to stage 2: in Ewanchuk and Frei's model, and on a bank's own history."""
