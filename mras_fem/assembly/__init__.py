"""Finite elements: quadrature, the Lagrange element, spaces, forms and fields."""
