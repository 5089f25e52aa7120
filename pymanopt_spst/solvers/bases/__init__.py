"""The methods behind `proper_symplectic_decomposition`."""
