"""Publishing a graph's components as they change: its labels topic and its changes topic."""
