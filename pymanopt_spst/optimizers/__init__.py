"""Additions to Pymanopt's optimizers. They work on any Pymanopt manifold."""
