"""The inverse of a map: logarithms, inverse retractions and means. None is in the paper."""
