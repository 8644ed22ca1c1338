"""Private support for the other packages: errors, limits, schemas, files and tables. No physics."""
