"""The entry points: each checks its input, opens a source, solves, and reports."""
