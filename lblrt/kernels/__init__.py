"""Compiled code. Kernels take plain arrays, validate nothing, allocate nothing and release the GIL."""
