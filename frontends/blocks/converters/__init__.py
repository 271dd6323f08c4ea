"""Blocks that sample a voltage and turn it into codes or events."""
