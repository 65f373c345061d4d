"""The local page of `spares serve`. It calls the commands, and solves nothing itself."""
