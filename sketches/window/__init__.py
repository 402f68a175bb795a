"""Edges that expire: a table of each edge's latest time, and the lives of their vertices."""
