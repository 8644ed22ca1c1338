"""From absorbers and layers to optical depths, block by block."""
