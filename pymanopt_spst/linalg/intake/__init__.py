"""Matrices as users hold them, checked and turned into ours."""
