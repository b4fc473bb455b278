"""Solving one instance without members: its stages, its checks and its result."""
