"""The multiple-instance fit: its starts, its rounds, and its passes over large sets."""
