"""Exact algorithms on arrays of edges: what runs on a certificate once a sketch has given it up."""
