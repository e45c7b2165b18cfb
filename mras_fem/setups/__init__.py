"""Ready-made experiments. Each is one function that says an apparatus in the words of `identify`; see catalogue.py."""
