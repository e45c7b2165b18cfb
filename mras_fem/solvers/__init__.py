"""Conjugate gradients, its preconditioners, and the block system of a step."""
