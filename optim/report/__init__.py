"""Results as people read them: terminal, plots and the HTML page."""
