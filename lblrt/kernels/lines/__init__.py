"""The sum over lines: exact, and on the multigrid."""
