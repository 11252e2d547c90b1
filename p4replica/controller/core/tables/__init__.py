"""From a plan to the table entries and slots that each switch should hold."""
