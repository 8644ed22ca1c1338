"""Optimal estimation. All of it works on a stack of records, with a leading axis of records on every array.

`records/` makes the stacks and calls the forward model; `state/` says what is unknown and how it changes a stack;
`soundings` joins the two, `fitting` solves them, and `report` labels the solution. One record is a stack of one.
"""
