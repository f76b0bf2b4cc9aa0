"""From a data set to weighted time coefficients."""
