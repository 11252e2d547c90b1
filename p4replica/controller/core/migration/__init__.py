"""Carry the values of states through a plan change or an upgrade, without losing a count."""
