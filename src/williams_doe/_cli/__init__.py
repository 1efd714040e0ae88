"""The williams-doe command."""
