"""Numbers as people type them. Nothing heavy is imported, since the command line's parser needs this."""


def number(text: str) -> float:
    """0.25, 2.5e-1 or 1/4. Raises ValueError for anything else."""
    top, slash, bottom = text.partition("/")
    if slash and float(bottom) == 0:
        raise ValueError(f"{text} divides by zero")
    return float(top) / float(bottom) if slash else float(top)
