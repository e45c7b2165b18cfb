"""What is seen of the state: sensors, pictures and noise."""
