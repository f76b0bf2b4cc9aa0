"""The mesh: its files and their checks, its wall, and the coarse working mesh that stands for it."""
