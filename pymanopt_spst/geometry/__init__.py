"""The mathematics, on arrays. Nothing here knows Pymanopt, or validates input."""
