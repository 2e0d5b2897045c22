"""Curves of brightness against time, as after a bleach: their tables, model and likelihood."""
