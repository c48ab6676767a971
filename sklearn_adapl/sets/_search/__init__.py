"""The cross-validated choice among set models."""
