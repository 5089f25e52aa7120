"""The scripts costs, paper, retractions, kernels and peers."""
