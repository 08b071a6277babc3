"""Helpers for Code components that have no Builder component of their own."""
