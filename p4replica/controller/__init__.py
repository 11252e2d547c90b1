"""From a plan to programmed switches: rules, P4Runtime sessions and the os-ken app."""
