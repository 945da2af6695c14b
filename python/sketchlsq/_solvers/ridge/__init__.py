"""Ridge regression for many penalties at once, with the error of each on held-out rows."""
