"""Observations: what each kind of sensor reads, which readings are sound, and what they may be off by."""
