"""Which Ipopt is to run, and whether it accepts the user's options."""
