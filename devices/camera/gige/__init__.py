"""GigE Vision cameras, through GenICam."""
