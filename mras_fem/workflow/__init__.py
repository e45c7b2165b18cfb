"""Whole runs, with a history, checkpoints and a result; and the run that identifies a user's recording."""
