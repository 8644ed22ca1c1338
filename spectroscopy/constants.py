"""Physical constants (CODATA 2018) and HITRAN's reference state."""

C2 = 1.438776877
"""The second radiation constant, cm K."""
BOLTZMANN = 1.380649e-19
"""hPa cm³/K, so that pressure / (BOLTZMANN × temperature) is in molecules/cm³."""
LOSCHMIDT = 2.686780111e19
"""Molecules/cm³ in one amagat."""
LIGHT_KM_S = 299_792.458
REFERENCE_K = 296.0
HPA_PER_TORR = 1013.25 / 760
