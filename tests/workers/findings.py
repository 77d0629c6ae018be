"""What a result says in words."""


def warned(result, *words):
    """Whether one warning holds all these words."""
    return any(all(word in warning for word in words) for warning in result["warnings"])
