"""The p4replica command: one module for each subcommand."""
