"""The wall's geometry, and the sensors on it."""
