"""What follows from the triangle of [A b]: bounds, leverage and standard errors."""
