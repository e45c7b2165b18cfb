"""Triangle meshes: topology, point location, generation and mesh files."""
