"""Kronecker and Khatri–Rao products, which are never formed."""
