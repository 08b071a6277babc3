"""Helpers to call from Code components. They have no Builder dialog of their own."""
