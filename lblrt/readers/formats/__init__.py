"""A file for each format of profile."""
