"""Cheap approximations of the objectives, fitted to evaluated designs."""
