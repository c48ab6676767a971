"""Starts and steps inside the blocks, for an f that is not smooth on their boundary."""
