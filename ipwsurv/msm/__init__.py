"""Marginal structural models for the outcome, and what follows from them."""
