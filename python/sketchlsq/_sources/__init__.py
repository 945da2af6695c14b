"""Rows for the solver, wherever the matrix is kept."""
