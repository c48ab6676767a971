"""Fits along a grid of alphas and across folds, their scores, and the choice."""
