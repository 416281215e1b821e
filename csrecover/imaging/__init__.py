"""Arrays in, arrays out. At this level is only what the folders share: layout, noise, threads."""
