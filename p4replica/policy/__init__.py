"""The policy language. Nothing here does any I/O.

A policy's text is parsed into statements (`source`, `parser`, `conditions`), and those become a decision diagram
(`diagram`). From the diagram come the table entries of the switches (`tables`) and the chain of states that each flow
must visit (`chains`). `policy` joins these steps, and `interpreter` is the reference that they are tested against.
"""
