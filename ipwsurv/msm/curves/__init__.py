"""Risk curves: standardised from a model, or by Kaplan and Meier."""
