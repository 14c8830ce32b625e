"""How the MW·s placed at each site turn into the inertia of each constraint."""
