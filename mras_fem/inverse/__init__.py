"""Least squares: the experiment, its unknowns, the cost, the batch and the online fit, and what follows from a fit."""
