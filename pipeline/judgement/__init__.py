"""Judges designs from tables of measurements. It opens no file, and writes no English.

The search, the report, the terminal and `Results` all ask a `Judgement`, so they cannot disagree.
A number passes through `measurements`, `pooling`, `evidence` and `ranking`, in that order.
"""
