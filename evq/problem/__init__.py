"""The classical problem: instances, schedules, the exact solver and file readers."""
