"""Reading and writing tables and designs."""
