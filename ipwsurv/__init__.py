"""Causal effects of time-varying treatments on survival."""
