"""Converts and checks the arguments of every entry point."""
