"""Better level labels for an array that a user brings."""
