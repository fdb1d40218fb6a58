"""Who paid whom, and each party's position on the markets."""
