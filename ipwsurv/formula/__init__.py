"""From a formula to a design matrix. No other package imports formulaic."""
