"""Optimal estimation of many records as arrays, through a fast model. It gives the numbers of one at a time."""
