"""P4Runtime: sessions, arbitration, entries and control frames."""
