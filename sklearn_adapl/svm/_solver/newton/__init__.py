"""The Newton step that moves all unshrunk sets at once, and when to take it."""
