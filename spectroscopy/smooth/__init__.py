"""Absorbers that vary slowly with wavenumber: continua, collision-induced bands and cross sections."""
