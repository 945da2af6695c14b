"""Exact solutions from the factors. Start at `routes.py`."""
