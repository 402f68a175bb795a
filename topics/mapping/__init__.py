"""From records to edges: the one mapping that files and bound topics share.

A reader or a decoder gives a ``Column`` for each field that a ``Mapping`` names, and
``map_records`` makes the updates.
"""
