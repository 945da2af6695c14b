"""Many independent fits: a stack, the groups of a table, or its moving windows."""
