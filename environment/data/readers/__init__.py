"""Reading series, meters and charging sessions from files as publishers give them."""
