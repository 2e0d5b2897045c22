"""What people type and save, as checked values: read right, or refused by name."""
