"""A user's own parts: the code behind them, the files that it reads, and edits to either."""
