"""Edges from files, a bounded piece at a time. :mod:`topics.files.reader` is the way in."""
