"""Input checks, warnings and parallel work that the models share."""
