"""For a finished recording: the cost, its start and its minimum, the adaptive mesh, and placing sensors."""
