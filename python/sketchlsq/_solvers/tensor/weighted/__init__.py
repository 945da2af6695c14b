"""Solutions with a weight for each cell of the grid. Start at `routes.py`."""
