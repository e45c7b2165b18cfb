"""The live view. A run hands over glimpses (view.py), which become panels that another process draws (painter.py)."""
