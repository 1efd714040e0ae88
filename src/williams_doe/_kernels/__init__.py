"""Compiled kernels. They trust their input: only the layers above may call them."""
