"""Shares, links, comments and sign-offs, for the pages and the API alike."""
