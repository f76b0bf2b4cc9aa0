"""The Carleman-Picard reconstruction. Inside, lengths are in L, times in L²/ν, and the viscosity is 1."""
