"""All code that exists only for programs written against earlier releases."""
