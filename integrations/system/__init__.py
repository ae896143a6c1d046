"""Addresses and helper processes on this machine."""
