"""The entry points. Each checks its input, opens a source, solves, and reports.

The notation is that of the crate's `solve/mod.rs`: A is n × d, r = b − A·x, and D is the diagonal
matrix of A's column norms. Most entry points only call the crate. Those in `tensor/` have routes
of their own, and get their verdict through `verdict.py`.
"""
