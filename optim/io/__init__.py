"""Model files, tables and plans, in and out."""
