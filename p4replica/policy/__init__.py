"""Policies: from their text to chains, to table entries, and to what one big switch would do. Pure."""
