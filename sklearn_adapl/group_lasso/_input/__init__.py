"""What users pass, checked: rows, groups, targets and the settings of a fit."""
