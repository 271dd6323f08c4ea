"""Delta-sigma loops, and the filters and DACs inside them."""
