"""This package lays out the output folder, and writes and reads its manifest and tables."""
