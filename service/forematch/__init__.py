"""Forematch: online dispatch with a forecast and a proven bound."""

__version__ = "0.1.0"
