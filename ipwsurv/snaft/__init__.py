"""G-estimation of structural nested accelerated failure time models (Hernán et al. 2005)."""
