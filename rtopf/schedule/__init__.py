"""From series and events to each step's conditions."""
