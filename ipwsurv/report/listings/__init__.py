"""Listings in the layouts of SAS, Stata and R, from plain values."""
