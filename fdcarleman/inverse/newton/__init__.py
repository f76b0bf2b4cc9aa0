"""The finishing stage: Gauss-Newton on the time-stepped equations, over the initial state and the force."""
