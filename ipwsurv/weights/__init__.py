"""Weight models, their running products, and diagnostics."""
