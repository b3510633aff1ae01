"""Tapes: files and data frames of events."""
