"""From the grid as it was measured to the grid while a command is in force."""
