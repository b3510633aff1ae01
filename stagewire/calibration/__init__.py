"""Fitting models. These modules may need the `calibrate` extra, and a worker never imports them."""
