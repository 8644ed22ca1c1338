"""From optical depths to radiances, Jacobians and fluxes."""
