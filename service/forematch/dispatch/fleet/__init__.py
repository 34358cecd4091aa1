"""Changes to a session other than assignments: its servers, their positions and its clock."""
