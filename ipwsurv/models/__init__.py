"""One specification, one fit and one result for every regression model; nuisance models."""
