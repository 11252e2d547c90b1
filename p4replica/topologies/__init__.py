"""Networks, traffic and scenarios: their model, generators and file readers.

An input flows one way, and no step imports a later one:

    bytes → text          text
    text → document       structured and markup parse YAML, JSON and XML; formats/ drafts a network or its traffic
    document → scenario   tidy, flows and sections check what the readers drafted; load and documents join the steps
"""
