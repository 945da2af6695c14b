"""Predictions at new rows, and their errors."""
