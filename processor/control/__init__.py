"""From a command on the control topic to its result."""
