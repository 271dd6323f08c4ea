"""This package reads real recordings for `source: file`. See docs/real-data.md."""
