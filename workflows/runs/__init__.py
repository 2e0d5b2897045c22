"""A whole workflow, run here or submitted to SLURM."""
