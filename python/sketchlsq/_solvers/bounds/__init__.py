"""Least squares within a box: minimise ‖A·x − b‖ subject to lower ≤ x ≤ upper."""
