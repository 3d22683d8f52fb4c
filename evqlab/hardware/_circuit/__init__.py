"""What the compilers return, and how it is counted."""
