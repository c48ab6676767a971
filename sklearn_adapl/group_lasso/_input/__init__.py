"""What users pass, checked: groups, targets and the settings of a fit."""
