"""Reading edges from topics that were written for something else."""
