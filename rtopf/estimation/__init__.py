"""From measurements to a belief about the grid, now and while a command is in force."""
