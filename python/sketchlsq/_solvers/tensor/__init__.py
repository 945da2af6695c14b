"""Least squares for a Kronecker or Khatri–Rao product, which is never formed unless it is small.

Start at `lstsq.py`, which chooses among three kinds of route:

    exact/       one pass over b, and the factors' QR and SVD
    sampled/     a tensor sketch of b, or a sample of its entries
    weighted/    weights or missing cells, which break the product structure
"""
