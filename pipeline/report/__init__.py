"""Turns a judgement and a run's tables into words, tables, charts and pages."""
