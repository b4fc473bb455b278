"""The papers' models, each as its differences from the general one, and their closed forms."""
