"""Algorithms on a graph that is held whole, such as a certificate or a spanner."""
