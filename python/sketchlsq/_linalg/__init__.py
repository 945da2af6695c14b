"""Linear algebra on NumPy's BLAS, for arrays that have been checked."""
