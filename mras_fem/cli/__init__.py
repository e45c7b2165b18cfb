"""The mras-fem command. Nothing numerical lives here."""
