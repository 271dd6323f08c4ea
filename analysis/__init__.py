"""Measurements on signals and stores."""
