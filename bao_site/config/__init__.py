"""What the environment says, which the launcher reads before Django is set up."""
