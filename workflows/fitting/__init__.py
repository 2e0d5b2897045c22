"""Fitting a model's free axes to measurements, by maximum likelihood."""
