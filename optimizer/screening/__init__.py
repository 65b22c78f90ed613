"""Which beam directions may be trusted: the head has room, and the CT shows what the rays cross."""
