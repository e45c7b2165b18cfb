"""The least-squares law: a parallel model with a matrix gain. Begin with law.py."""
