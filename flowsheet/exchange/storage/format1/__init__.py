"""Format 1: the pickles of commit 4345c77. Nothing outside this folder knows their classes."""
