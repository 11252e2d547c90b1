"""The traffic that hosts send: how many frames, what is in them, and how they arrive."""
