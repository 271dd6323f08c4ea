"""A design has three costs for each channel: data rate, power and area."""
