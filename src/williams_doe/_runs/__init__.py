"""The one model of an experiment: factors as axes, and a set of runs on them."""
