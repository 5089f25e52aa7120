"""Additions to Pymanopt's optimizers. They work on any Pymanopt manifold."""

import sys

from . import pickled_function

sys.modules[f"{__name__}.stored"] = pickled_function  # as pickles of 0.2 and 0.3 name it
