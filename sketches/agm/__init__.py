"""Linear graph sketches after Ahn, Guha and McGregor."""
