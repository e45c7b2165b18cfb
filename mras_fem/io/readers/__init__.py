"""Frames as files hold them, a module for each format."""
