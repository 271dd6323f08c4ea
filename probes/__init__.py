"""Contact geometry, pitch scaling, neighbours and clusters, electrode impedance."""
