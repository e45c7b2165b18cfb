"""Where frames come from: simulation, noise and pixel grids."""
