"""The one door: whatever a user holds becomes checked arrays and options here."""
