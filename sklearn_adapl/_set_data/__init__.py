"""Set input: the forms of X, long tables, and the labels and weights of sets."""
