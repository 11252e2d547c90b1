"""The policy language. Nothing here does any I/O.

A policy's text is parsed into statements (`source`, `parser`, `conditions`, `constants`, `values`, `sums`), and those
become a decision diagram (`diagram`). From the diagram come the table entries of the switches (`tables`), the tied
states and the chain that each flow must visit (`arrivals`, `chains`), and warnings (`slips`). `policy` joins these
steps, and `interpreter` is the reference that they are tested against.
"""
