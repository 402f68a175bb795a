"""Cuts and spanning trees under inserts and deletes, on the hybrid store."""
