"""Read packet captures as a stream. Nothing here knows of scenarios.

A file's bytes (`opening`) become frames (`frames`), and those become IPv4 packets (`packets`).
"""
