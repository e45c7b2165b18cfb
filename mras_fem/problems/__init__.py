"""Equations: models, sources, and a model posed on a mesh."""
