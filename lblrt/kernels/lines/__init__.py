"""The sum over lines: exact, and on the multigrid. docs/kernels.md derives the latter and defines its words."""
