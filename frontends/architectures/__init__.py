"""One file for each architecture: its parameters and its block diagram."""
