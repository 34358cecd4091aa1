"""A fleet whose servers finish their jobs and come back. No I/O: the caller carries each step to a session."""
