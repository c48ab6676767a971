"""Fits that are turned into plainer ones, and their results turned back."""
