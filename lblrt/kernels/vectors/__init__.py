"""The vector of 16 lanes that all kernels are written on, and how kernels are compiled and kept."""
