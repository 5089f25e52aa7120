"""Pymanopt's interface to the geometry."""
