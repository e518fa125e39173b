"""What the statements of SAS and Stata share: reading them, choosing rows, and fitting."""
