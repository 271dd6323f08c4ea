"""Sorting, detection and the estimate of neurons share these modules."""
