"""Sensitivity studies and error budgets: change any input by its name, and see what the result does."""
