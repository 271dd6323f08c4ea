"""Each function here draws the charts of one topic, or none if the run lacks the tables."""
