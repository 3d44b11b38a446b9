"""From a user's files to rtopf's own types."""
