"""Holding claimed answers against the model: anyone's table or closed form, and the five papers' tables."""
