"""What is kept from one run to the next: configuration, the ephemeris cache and recordings."""
