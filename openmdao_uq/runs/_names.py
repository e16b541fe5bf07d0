"""Names for the variables that components declare on behalf of a model's own."""

_PUNCTUATION = str.maketrans({".": ":", "[": ":", "]": None})


def variable_name(label: str) -> str:
    """A label as an OpenMDAO variable's name: ``wing.h[3]`` becomes ``wing:h:3``."""
    return label.translate(_PUNCTUATION)
