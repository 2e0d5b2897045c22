"""One folder for each way of solving, behind `escape_core.problem.Problem`."""
