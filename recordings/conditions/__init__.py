"""What reaches the electrodes besides neural activity."""
