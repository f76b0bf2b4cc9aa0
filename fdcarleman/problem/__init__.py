"""The inverse problem as it is posed: its settings, and its readings and walls in units of L and L²/ν."""
