"""Inputs whose law is restricted by linear equations and inequalities."""
