"""Rewrite what p4c has compiled, so that it does the same in less of BMv2's time and memory."""
