"""Many scenes as arrays: what a prepared calculation is evaluated on."""
