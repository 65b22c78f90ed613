"""Teams, their members, and the ways in: invitations, password resets and API tokens."""
