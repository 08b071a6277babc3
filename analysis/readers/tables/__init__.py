"""Readers of trial tables that other programs wrote."""
