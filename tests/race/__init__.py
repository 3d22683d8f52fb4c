"""A package, so that its conftest.py has a module name that no other folder uses."""
