"""The commands that look at front ends alone, without an experiment."""
