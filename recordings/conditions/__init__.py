"""Conditions add what reaches the electrodes besides neural activity."""
