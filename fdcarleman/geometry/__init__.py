"""Meshes, their walls, and the sensors on them."""
