"""What a design costs for each channel: data rate, power and area."""
