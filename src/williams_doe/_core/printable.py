"""Makes users' text safe to show in a terminal."""

import re

# Control characters but for the newline, and the marks that turn the direction of text round.
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def printable(text: str, kept: str = "") -> str:
    """With each control character written as its escape, such as \\x1b."""
    return _CONTROLS.sub(
        lambda found: found[0] if found[0] in kept else ascii(found[0])[1:-1], text
    )
