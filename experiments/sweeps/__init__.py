"""Many runs of one scenario, with keys and seeds varied."""
