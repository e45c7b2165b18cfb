"""The robust law: a parallel model with a gradient step."""
