"""Tables of text, in any dialect, and the two layouts of readings in them."""
