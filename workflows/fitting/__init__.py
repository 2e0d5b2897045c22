"""Fitting a model's free axes to measured exit times."""
