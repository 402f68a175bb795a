"""Connectivity under inserts and deletes, from the linear sketches of Ahn, Guha and McGregor."""
