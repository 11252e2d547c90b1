"""From a scenario to programmed switches: placement, rules, P4Runtime sessions and the os-ken app."""
