"""The time loop and the adaptive laws. Begin with law.py, loop.py and published.py."""
