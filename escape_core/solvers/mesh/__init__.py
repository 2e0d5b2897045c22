"""Any boundary, by hp finite elements on NGSolve and a Lanczos reduction for times."""
