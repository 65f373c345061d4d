"""The optimisers. They see tables and measures, never the kind of model behind them."""
