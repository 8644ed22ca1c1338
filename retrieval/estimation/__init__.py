"""Optimal estimation (Rodgers, Inverse Methods for Atmospheric Sounding): the solver, the state and the errors."""
