"""Any boundary, by high-order finite elements on NGSolve."""
