"""Sketches of graphs that only grow (Feigenbaum, Kannan, McGregor, Suri, Zhang 2008)."""
