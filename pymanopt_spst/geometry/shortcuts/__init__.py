"""Quicker ways to what the kernels one level up compute."""
