"""A fleet whose servers finish their jobs and come back. No I/O: callers carry each step to a session."""
