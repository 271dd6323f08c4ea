"""Real recordings: `source: file`. See docs/real-data.md."""
