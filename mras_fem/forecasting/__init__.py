"""What the instrument will read, and how sure that is."""
