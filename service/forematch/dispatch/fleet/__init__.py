"""Changes to a session's servers and their positions."""
