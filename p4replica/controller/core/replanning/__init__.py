"""When to plan again, and for what: a reload, a failure, shifted traffic or a restart."""
