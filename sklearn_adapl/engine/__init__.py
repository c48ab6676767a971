"""The threshold loop that every model runs through. Private: nothing is exported."""
