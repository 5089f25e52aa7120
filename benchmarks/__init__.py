"""The scripts paper, retractions, kernels and peers, and the modules that they share."""
