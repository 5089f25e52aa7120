"""Array in, answer out: the problems with good starts, scalings and stopping rules."""
