"""Clock-by-clock models of neural recording front ends. Arrays in, arrays out."""
