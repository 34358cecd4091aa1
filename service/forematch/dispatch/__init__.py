"""Use cases, which join the mathematics to the store."""
