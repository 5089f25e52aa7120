"""Factors and Krylov methods, for matrices that are too large to decompose."""
