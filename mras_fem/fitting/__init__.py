"""Finished recordings: fit a short one as a whole, and judge how well a coefficient explains one."""
