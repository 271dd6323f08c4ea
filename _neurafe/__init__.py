"""Private helpers that several packages need. Nothing here knows about neurons or circuits."""
