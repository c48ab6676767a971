"""What a fitted model answers: the scores of points, of sets and of classes."""
