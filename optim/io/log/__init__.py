"""A log of movements as the history of a table of parts. Its columns are judged by content."""
