"""The observation model for single exit times, which may be censored or read off a film."""
