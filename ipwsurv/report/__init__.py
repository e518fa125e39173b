"""Tables, listings and plots, made from plain values."""
