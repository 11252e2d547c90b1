"""Measure how long a counted packet takes to reach every replica."""
