"""Correlation, redundancy and reconstruction are sums over time, and share one pass over a case.

A `Track` is a signal after some filters, and a `Tally` is one statistic that is summed from tracks.
A `Survey` is one analysis set up for one case: it lists its tallies, and makes tables of their
sums. Each span of time is summed by itself, chunk after chunk, and the spans are then joined.
"""
